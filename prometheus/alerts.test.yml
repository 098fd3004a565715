rule_files: [alerts.yml]

tests:
  # Quiet for ten minutes, then every kind of trouble. Orders.get is busy but healthy.
  - interval: 1m
    input_series:
      - series: 'data_guard_refusals_total{code="TENANT_VIOLATION"}'
        values: '0+0x10 1+1x20'
      - series: 'data_guard_refusals_total{code="RESULT_TOO_LARGE"}'
        values: '0+0x10 1+1x20'
      - series: 'data_guard_refusals_total{code="QUERY_TIMEOUT"}'
        values: '0+0x10 1+1x20'
      - series: 'data_guard_refusals_total{code="WRITE_LIMIT_EXCEEDED"}'
        values: '0+0x10 1+1x20'
      - series: 'data_guard_findings_total{code="QUERY_BUDGET_EXCEEDED"}'
        values: '0+0x10 1+1x20'
      - series: 'data_guard_refusals_total{code="QUERY_CANCELLED"}'
        values: '0+1x30'
      - series: 'data_guard_cuts_total{dao_method="Orders.list"}'
        values: '0+0x10 1+1x20'
      - series: 'data_guard_cache_total{result="error"}'
        values: '0+0x10 1+1x20'
      - series: 'sql_query_stats_count{dao_method="Orders.list",row_level="L0",byte_level="L3"}'
        values: '0+0x10 1+1x20'
      - series: 'sql_query_stats_count{dao_method="Orders.get",row_level="L2",byte_level="L2"}'
        values: '0+0x10 9+9x20'
      - series: 'sql_query_stats_bucket{dao_method="Orders.list",le="1000"}'
        values: '0+0x10 1+1x20'
      - series: 'sql_query_stats_bucket{dao_method="Orders.list",le="5000"}'
        values: '0+0x10 2+2x20'
      - series: 'sql_query_stats_bucket{dao_method="Orders.list",le="+Inf"}'
        values: '0+0x10 2+2x20'
      - series: 'sql_query_stats_bucket{dao_method="Orders.get",le="1000"}'
        values: '0+0x10 9+9x20'
      - series: 'sql_query_stats_bucket{dao_method="Orders.get",le="5000"}'
        values: '0+0x10 9+9x20'
      - series: 'sql_query_stats_bucket{dao_method="Orders.get",le="+Inf"}'
        values: '0+0x10 9+9x20'
    alert_rule_test:
      - { eval_time: 9m, alertname: DataGuardIsolationViolation, exp_alerts: [] }
      - eval_time: 25m
        alertname: DataGuardIsolationViolation
        exp_alerts:
          - exp_labels: { severity: critical, code: TENANT_VIOLATION }
            exp_annotations: { summary: 'A write was stopped by TENANT_VIOLATION.' }
      - { eval_time: 9m, alertname: DataGuardResultsRefused, exp_alerts: [] }
      - eval_time: 25m
        alertname: DataGuardResultsRefused
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: 'Results are refused for their size.' }
      - { eval_time: 9m, alertname: DataGuardLargeResults, exp_alerts: [] }
      - eval_time: 25m
        alertname: DataGuardLargeResults
        exp_alerts:
          - exp_labels: { severity: warning, dao_method: Orders.list }
            exp_annotations: { summary: 'Orders.list keeps reading large results.' }
      - { eval_time: 9m, alertname: DataGuardReadsCut, exp_alerts: [] }
      - eval_time: 25m
        alertname: DataGuardReadsCut
        exp_alerts:
          - exp_labels: { severity: warning, dao_method: Orders.list }
            exp_annotations: { summary: 'Orders.list loses rows to the default limit.' }
      - { eval_time: 9m, alertname: DataGuardSlowStatements, exp_alerts: [] }
      - eval_time: 25m
        alertname: DataGuardSlowStatements
        exp_alerts:
          - exp_labels: { severity: warning, dao_method: Orders.list }
            exp_annotations: { summary: 'Over 5% of the statements of Orders.list take more than a second.' }
      - { eval_time: 9m, alertname: DataGuardCacheUnavailable, exp_alerts: [] }
      - eval_time: 25m
        alertname: DataGuardCacheUnavailable
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: 'Cached reads go to the database, as Redis does not answer.' }
      - { eval_time: 9m, alertname: DataGuardTimeouts, exp_alerts: [] }
      - eval_time: 25m
        alertname: DataGuardTimeouts
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: 'Statements run out of time, on the server or waiting for a connection.' }
      - { eval_time: 9m, alertname: DataGuardBudgetExceeded, exp_alerts: [] }
      - eval_time: 25m
        alertname: DataGuardBudgetExceeded
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: 'Requests repeat a read, send too many statements, or escape a transaction.' }
      - { eval_time: 9m, alertname: DataGuardWriteLimitExceeded, exp_alerts: [] }
      - eval_time: 25m
        alertname: DataGuardWriteLimitExceeded
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: 'A write reached too many rows, and was undone.' }
