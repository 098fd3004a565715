import { isDeepStrictEqual } from 'node:util';
import type { DataSource } from 'typeorm';
import { callerOf, type Rules } from './context/context';
import { currentContext } from './context/frames';
import { activeGuards } from './context/presence';
import { type Principal, type PrincipalInput, snapshot } from './context/principal';
import { actingAs } from './context/run-as.decorator';
import { ThrottledLog } from './context/throttled-log';
import { withRules } from './context/with-rules';
import type { DataGuardOptions } from './data-guard-options';
import { FEATURES } from './features';
import { warnOfClock } from './features/audit/typeorm/clock';
import { cacheRule } from './features/cache/cache-query.decorator';
import type { CacheOptions } from './features/cache/cache.api';
import { Caching } from './features/cache/cache.feature';
import type { Finding } from './features/findings/findings.api';
import { Findings } from './features/findings/findings.feature';
import type { CursorPage, Page, UncountedPage } from './features/pagination/page';
import { runPaged } from './features/pagination/paged-call';
import { checkedPaginateOptions } from './features/pagination/pager';
import type { PageQuery, PaginateOptions } from './features/pagination/pagination.api';
import type { Recording } from './features/record/record.api';
import { Recorder } from './features/record/record.feature';
import { buildReport, type TableReport } from './features/report/report';
import type { DataGuardReport, MetricsEndpoint } from './features/report/report.api';
import { checkSpelling, checkTables, surveyCall, warningsOf } from './features/report/typeorm/table-checks';
import { Warnings } from './features/warnings/warnings.feature';
import { emit } from './pipeline/events';
import { Runtime } from './pipeline/runtime';
import { finalText, listOfValues, type Sending } from './pipeline/statement';
import { DataGuardError } from './support/data-guard.error';
import { install } from './typeorm/install';
import type { Source } from './typeorm/source';

/** A statement as the guard would send it. */
export interface Explanation {
  /** The final text, with its comment. */
  sql: string;
  /** The caller's values and the guard's, in the order of the placeholders. */
  parameters: unknown[];
  /** The guards and policies that change or check the statement. */
  guards: string[];
}

const UNGUARDED: Rules = { unguarded: true, pager: undefined, cache: undefined };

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
  metricsRoute?: { readonly path: string; readonly isOwn: boolean };
  private readonly sources = new Set<Source>();

  constructor(options: DataGuardOptions = {}) {
    this.runtime = new Runtime(FEATURES, options);
  }

  /** Guards a data source, before or after its `initialize()`. A second call changes nothing. `name` labels it in the report. */
  async attach(dataSource: DataSource, name?: string): Promise<DataSource> {
    const source = install(dataSource);
    if (source.runtime !== this.runtime) {
      if (source.runtime && !source.runtime.isClosed) {
        throw new DataGuardError(
          'INVALID_OPTION',
          'The data source has another DataGuard. Use that one, as by injecting it, or close() it first.',
        );
      }
      source.join(this.runtime, this.sources);
    }
    this.sources.add(source);
    source.name = name ?? source.name;
    if (!source.catalog.isSurveyCurrent) await source.reload();
    checkTables(source);
    activeGuards.add(this.runtime);
    await warnOfClock(source);
    await this.runtime.keep(Caching).cache?.ready();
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
    return withRules({ rules: { ...UNGUARDED, reason } }, true, work);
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
    const { tenant, env } = this.runtime.intended;
    this.runtime.configure(options, (next) => {
      if (!isDeepStrictEqual([next.tenant, next.env], [tenant, env])) checkSpelling([...this.sources], next);
    });
  }

  /**
   * What would be sent for a statement in the current context, without interceptors. Throws what sending it would.
   * It cannot wait, so it throws `NOT_READY` where the catalog or the departments must be read first.
   */
  explain(sql: string, parameters?: readonly unknown[], dataSource?: DataSource): Explanation {
    const source = this.sourceOf(dataSource);
    const call = source.call();
    const channel = source.channelOf(source.dataSource.driver.createQueryRunner('master'));
    const { wasSurveyed, asLastRead } = source.catalog;
    const prepared = wasSurveyed ? call.runner.prepare({ sql, parameters, call, channel }, asLastRead) : undefined;
    if (prepared && !(prepared instanceof Promise)) return explanationOf(prepared);
    prepared?.catch(() => undefined);
    throw new DataGuardError(
      'NOT_READY',
      'explain() cannot wait for the catalog or for descendantsOf. Use explainAsync().',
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
    const metrics = this.metricsEndpoint;
    return this.surveyed.map((source) => {
      const warnings = [...warningsOf(source), ...this.runtime.keep(Warnings).list()].map(
        ({ kind, tables, message }) => ({ kind, tables: [...tables], message }),
      );
      const steps = this.reportStepsOf(source);
      for (let step = steps.next(); ; step = steps.next())
        if (step.done) return { ...step.value, warnings, ...(metrics && { metrics }) };
    });
  }

  /** @internal */
  checkTables(): void {
    for (const source of this.sources) checkTables(source, true);
  }

  /** @internal */
  get metricsEndpoint(): MetricsEndpoint | undefined {
    const [route, { metrics }] = [this.metricsRoute, this.runtime.settings];
    if (!route || !metrics) return undefined;
    return {
      path: route.path,
      servedBy: route.isOwn ? 'guard' : 'application',
      isOpen: !(route.isOwn && metrics.token),
    };
  }

  /** @internal */
  hasTable(name: string): boolean {
    return [...this.sources].some((source) => source.has(name));
  }

  /** @internal */
  reportSteps(): Generator<void, TableReport>[] {
    return this.surveyed.map((source) => this.reportStepsOf(source));
  }

  /** Closes the cache's connection, and logs the counts of repeats. The data sources stay guarded, and another guard may take them over. */
  close(): void {
    this.runtime.isClosed = true;
    activeGuards.delete(this.runtime);
    this.runtime.keep(ThrottledLog).flush();
    this.runtime.keep(Caching).cache?.close();
  }

  private get surveyed(): Source[] {
    return [...this.sources].filter(({ catalog }) => catalog.wasSurveyed);
  }

  private reportStepsOf(source: Source): Generator<void, TableReport> {
    return source.catalog.asLastRead.consult((catalog) =>
      buildReport(source.name, source.catalog.tables(), catalog, this.runtime.schema, surveyCall(source)),
    );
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
