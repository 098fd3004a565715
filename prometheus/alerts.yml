groups:
  - name: nestjs-data-guard
    rules:
      - alert: DataGuardIsolationViolation
        expr: sum by (code) (increase(data_guard_refusals_total{code=~"(TENANT|ENV|SCOPE)_VIOLATION|FULL_TABLE_WRITE"}[10m])) > 0
        labels: { severity: critical }
        annotations: { summary: 'A write was stopped by {{ $labels.code }}.' }
      - alert: DataGuardResultsRefused
        expr: sum(increase(data_guard_refusals_total{code=~"RESULT_TOO_LARGE|CIRCUIT_OPEN"}[10m])) > 0
        labels: { severity: warning }
        annotations: { summary: 'Results are refused for their size.' }
      - alert: DataGuardLargeResults
        expr: sum by (dao_method) (increase(sql_query_stats_count{row_level=~"L[3-5]"}[10m]) or increase(sql_query_stats_count{byte_level=~"L[3-6]"}[10m])) > 5
        labels: { severity: warning }
        annotations: { summary: '{{ $labels.dao_method }} keeps reading large results.' }
      - alert: DataGuardReadsCut
        expr: sum by (dao_method) (increase(data_guard_cuts_total[10m])) > 0
        labels: { severity: warning }
        annotations: { summary: '{{ $labels.dao_method }} loses rows to the default limit.' }
      - alert: DataGuardSlowStatements
        expr: histogram_quantile(0.95, sum by (dao_method, le) (rate(sql_query_stats_bucket[5m]))) > 1000
        for: 5m
        labels: { severity: warning }
        annotations: { summary: 'Over 5% of the statements of {{ $labels.dao_method }} take more than a second.' }
      - alert: DataGuardCacheUnavailable
        expr: sum(rate(data_guard_cache_total{result="error"}[5m])) > 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: 'Cached reads go to the database, as Redis does not answer.' }
      - alert: DataGuardTimeouts
        expr: sum(increase(data_guard_refusals_total{code="QUERY_TIMEOUT"}[10m])) > 0
        labels: { severity: warning }
        annotations: { summary: 'Statements run out of time, on the server or waiting for a connection.' }
      - alert: DataGuardBudgetExceeded
        expr: sum(increase(data_guard_refusals_total{code="QUERY_BUDGET_EXCEEDED"}[10m])) > 0 or sum(increase(data_guard_findings_total{code="QUERY_BUDGET_EXCEEDED"}[10m])) > 0
        labels: { severity: warning }
        annotations: { summary: 'Requests repeat a read, send too many statements, or escape a transaction.' }
      - alert: DataGuardWriteLimitExceeded
        expr: sum(increase(data_guard_refusals_total{code="WRITE_LIMIT_EXCEEDED"}[10m])) > 0
        labels: { severity: critical }
        annotations: { summary: 'A write reached too many rows, and was undone.' }
