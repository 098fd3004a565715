import type { DataSource } from 'typeorm';
import { callerOf, RULES_FOR } from './context/context';
import { currentContext } from './context/frames';
import { activeGuards } from './context/presence';
import { type Principal, type PrincipalInput, snapshot } from './context/principal';
import { actingAs } from './context/run-as.decorator';
import { withRules } from './context/with-rules';
import type { DataGuardOptions } from './data-guard-options';
import { FEATURES } from './features';
import { cacheRule } from './features/cache/cache-query.decorator';
import type { CacheOptions } from './features/cache/cache.api';
import { Caching } from './features/cache/cache.feature';
import type { CheckOptions, DataProblem } from './features/check/check.api';
import { checkData } from './features/check/typeorm/check';
import type { Finding } from './features/findings/findings.api';
import { Findings } from './features/findings/findings.feature';
import { RoutedMetrics } from './features/metrics/nest/endpoint';
import type { CursorPage, Page, UncountedPage } from './features/pagination/page';
import { runPaged } from './features/pagination/paged-call';
import { checkedPaginateOptions } from './features/pagination/pager';
import type { PageQuery, PaginateOptions } from './features/pagination/pagination.api';
import type { Recording } from './features/record/record.api';
import { Recorder } from './features/record/record.feature';
import type { DataGuardReport } from './features/report/report.api';
import { checkChange, reportStepsOf, warningsOf } from './features/report/typeorm/table-checks';
import { Warnings } from './features/warnings/warnings.feature';
import { emit } from './pipeline/events';
import type { Feature } from './pipeline/feature';
import { Runtime } from './pipeline/runtime';
import { finalText, listOfValues, type Sending } from './pipeline/statement';
import { DataGuardError } from './support/data-guard.error';
import { install } from './typeorm/install';
import { channelOf, type Source } from './typeorm/source';

/** A statement as the guard would send it. */
export interface Explanation {
  /** The final text, with its comment. */
  sql: string;
  /** The caller's values and the guard's, in the order of the placeholders. */
  parameters: unknown[];
  /** The guards and policies that change or check the statement. */
  guards: string[];
}

/** A read that gives a list, or a list and its count as `findAndCount()` does. */
type ListRead<T> = () => Promise<T[] | [T[], number]>;

/**
 * The guard itself. Inject it in Nest, or make one in a script or a worker.
 *
 * @example
 * const guard = new DataGuard({ tenant: { column: 'tenant_id' } });
 * await guard.attach(dataSource);
 * await guard.runAs({ tenantId: 1 }, () => orders.find());
 */
export class DataGuard {
  /** @internal */
  readonly runtime: Runtime;
  /** @internal */
  readonly sources = new Set<Source>();

  constructor(options?: DataGuardOptions);
  /** @internal */
  constructor(options: DataGuardOptions, features: readonly Feature[]);
  constructor(options: DataGuardOptions = {}, features = FEATURES) {
    this.runtime = new Runtime(features, options);
  }

  /** Guards a data source, before or after its `initialize()`. A second call changes nothing. `name` labels it in the report. */
  async attach(dataSource: DataSource, name?: string): Promise<DataSource> {
    const source = install(dataSource, this.runtime);
    if (source.runtime !== this.runtime && !source.runtime.isClosed) {
      throw new DataGuardError(
        'INVALID_OPTION',
        'The data source has another DataGuard. Use that one, as by injecting it, or close() it first.',
      );
    }
    source.join(this.runtime, this.sources);
    source.name = name ?? source.name;
    if (!source.catalog.isSurveyCurrent) await source.reload();
    source.check();
    activeGuards.add(this.runtime);
    await source.started();
    for (const ready of this.runtime.each.ready ?? []) await ready();
    return dataSource;
  }

  /** A copy of the principal that the current code runs as, if it has one. */
  get principal(): Principal | undefined {
    return snapshot(currentContext().who.principal);
  }

  /** Runs work as a principal: for jobs, queue consumers and tests. Isolation holds again, even inside `@SkipTenant()` or `unguarded()`. */
  runAs<T>(principal: PrincipalInput, work: () => T): T {
    return withRules(actingAs(principal), false, work);
  }

  /** Runs work with every guard off, until it ends. Each call is counted, and each reason is logged once. */
  unguarded<T>(reason: string, work: () => T): T {
    if (typeof reason !== 'string' || reason.trim() === '' || typeof work !== 'function') {
      throw new DataGuardError(
        'INVALID_OPTION',
        "guard.unguarded() takes a reason and a function: unguarded('why', () => work()).",
      );
    }
    const { settings, listeners } = this.runtime;
    const { who, purpose } = currentContext();
    emit({ who, purpose, settings, listeners }, { type: 'bypass', kind: 'unguarded', tables: [], reason });
    return withRules({ rules: { ...RULES_FOR.unguarded, reason } }, true, work);
  }

  /** Pages the first list read that `read` makes, by cursor. */
  paginate<T>(
    query: PageQuery,
    read: ListRead<T>,
    options: PaginateOptions & { mode: 'cursor' },
  ): Promise<CursorPage<T>>;
  /** Pages the first list read that `read` makes, without counting its rows. */
  paginate<T>(
    query: PageQuery,
    read: ListRead<T>,
    options: PaginateOptions & { count: false },
  ): Promise<UncountedPage<T>>;
  /** Pages the first list read that `read` makes, with the total. */
  paginate<T>(query: PageQuery, read: ListRead<T>, options?: PaginateOptions): Promise<Page<T>>;
  /** Gives the page that the caller or else the request asks for, by cursor. */
  paginate<T>(read: ListRead<T>, options: PaginateOptions & { mode: 'cursor' }): Promise<CursorPage<T>>;
  /** Gives the page that the caller or else the request asks for, without counting its rows. */
  paginate<T>(read: ListRead<T>, options: PaginateOptions & { count: false }): Promise<UncountedPage<T>>;
  /** Gives the page that the caller or else the request asks for, with the total. */
  paginate<T>(read: ListRead<T>, options?: PaginateOptions): Promise<Page<T>>;
  async paginate(...args: unknown[]): Promise<object> {
    const hasQuery = typeof args[0] !== 'function';
    const [read, options = {}] = args.slice(hasQuery ? 1 : 0) as [ListRead<unknown>, PaginateOptions?];
    const call = {
      name: `guard.paginate() in ${callerOf(currentContext().who)}`,
      query: hasQuery ? (args[0] ?? {}) : undefined,
      options: checkedPaginateOptions('guard.paginate()', options),
      mustPage: this.sources.size > 0 && this.runtime.settings.pagination !== undefined,
      isResponse: false,
    };
    return (await runPaged(call, (pager) => withRules({ rules: { pager } }, true, read))) as object;
  }

  /** What was let pass under `observe` or a mode that only warns, by code, caller and table. The most frequent come first. */
  findings(): Finding[] {
    return this.runtime.keep(Findings).list();
  }

  /** Runs work, and gives the statements that it sent: for tests. Those of the requests that are served meanwhile count too. */
  record<T>(work: () => T): Promise<Recording<Awaited<T>>> {
    return this.runtime.keep(Recorder).record(work);
  }

  /** Caches the reads that `work` makes. */
  cached<T>(options: CacheOptions, work: () => T): T {
    return withRules({ rules: cacheRule('guard.cached()', options)([]) }, true, work);
  }

  /** Drops the cached reads of a group, for every tenant. */
  async evict(key: string): Promise<void> {
    await this.runtime.keep(Caching).cache?.evict(key);
  }

  /** Changes options at once, key by key. If one value is bad, nothing changes. */
  configure(options: DataGuardOptions): void {
    this.runtime.configure(options, (next) => checkChange([...this.sources], this.runtime, next));
  }

  /**
   * What would be sent for a statement in the current context, without interceptors. Throws what sending it would.
   * It cannot wait, so it throws `NOT_READY` where the catalog, the departments or the permissions must be read first.
   */
  explain(sql: string, parameters?: readonly unknown[], dataSource?: DataSource): Explanation {
    const source = this.sourceOf(dataSource);
    const call = source.call();
    const channel = channelOf(source.dataSource.driver.createQueryRunner('master'));
    const { wasSurveyed, asLastRead } = source.catalog;
    const prepared = wasSurveyed ? call.runner.prepare({ sql, parameters, call, channel }, asLastRead) : undefined;
    if (prepared && !(prepared instanceof Promise)) return explanationOf(prepared);
    prepared?.catch(() => undefined);
    throw new DataGuardError(
      'NOT_READY',
      'explain() cannot wait for the catalog, descendantsOf, permissions.for or masking.reveal. Use explainAsync().',
    );
  }

  /** Like `explain`, but first reads whatever it needs. */
  async explainAsync(sql: string, parameters?: readonly unknown[], dataSource?: DataSource): Promise<Explanation> {
    const source = this.sourceOf(dataSource);
    const call = { ...source.call(), isDry: true };
    const prepared = await source.withChannel((channel) => call.runner.prepare({ sql, parameters, call, channel }));
    return explanationOf(prepared);
  }

  /** Reads every catalog again: for after another process has changed a table that this one knows. */
  async refresh(): Promise<void> {
    await Promise.all([...this.sources].map((source) => source.reload()));
  }

  /** What is protected and what is not, for each initialised data source. */
  report(): DataGuardReport[] {
    const metrics = this.runtime.keep(RoutedMetrics).endpointIn(this.runtime.settings);
    return [...this.sources]
      .filter(({ catalog }) => catalog.wasSurveyed)
      .map((source) => {
        const warnings = [...warningsOf(source), ...this.runtime.keep(Warnings).list()].map(
          ({ kind, tables, message }) => ({ kind, tables: [...tables], message }),
        );
        const steps = reportStepsOf(source);
        for (let step = steps.next(); ; step = steps.next())
          if (step.done) return { ...step.value, warnings, ...(metrics && { metrics }) };
      });
  }

  /**
   * Finds the stored rows that break the rules of tenant isolation. It only reads, and sees every tenant.
   *
   * @example
   * const problems = await guard.check({ tables: [Order], signal: AbortSignal.timeout(60_000) });
   */
  async check(options: CheckOptions = {}, dataSource?: DataSource): Promise<DataProblem[]> {
    return checkData(dataSource ? [this.sourceOf(dataSource)] : [...this.sources], options);
  }

  /** Closes the cache's connection, and logs the counts of repeats. The data sources stay guarded, and another guard may take them over. */
  close(): void {
    activeGuards.delete(this.runtime);
    this.runtime.close();
  }

  private sourceOf(dataSource: DataSource | undefined): Source {
    const sources = [...this.sources];
    const source =
      sources.find((each) => (dataSource ? each.dataSource === dataSource : each.name === 'default')) ??
      (dataSource ? undefined : sources[0]);
    if (source) return source;
    throw new DataGuardError('NOT_READY', 'The data source is not attached to this guard. Call guard.attach() first.');
  }
}

function explanationOf(sending: Sending): Explanation {
  const { plan, call } = sending;
  const sql = finalText(sending);
  const guards = [
    ...(call.logicalNames?.size ? ['tableNames'] : []),
    ...plan.acted,
    ...(sql === plan.sql ? [] : ['marking']),
  ];
  return {
    sql,
    parameters: listOfValues(sending),
    guards,
  };
}
