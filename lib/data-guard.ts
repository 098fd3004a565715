import type { DataSource } from 'typeorm';
import { callerOf, type Rules } from './context/context';
import { currentContext } from './context/frames';
import { type PrincipalInput, snapshot } from './context/principal';
import { withRules } from './context/with-rules';
import type { DataGuardOptions } from './data-guard-options';
import { FEATURES } from './features';
import { buildReport } from './features/observing/report/report';
import type { DataGuardReport } from './features/observing/report/report.api';
import { cacheRule } from './features/reads/cache/cache-query.decorator';
import type { CacheOptions } from './features/reads/cache/cache.api';
import { Caching } from './features/reads/cache/cache.feature';
import type { CursorPage, Page, UncountedPage } from './features/reads/pagination/page';
import { PLAIN_NAMES, readPageRequest } from './features/reads/pagination/page-request';
import { checkedPaginateOptions, runPaged } from './features/reads/pagination/pager';
import type { PageQuery, PaginateOptions } from './features/reads/pagination/pagination.api';
import { emit } from './pipeline/events';
import { Runtime } from './pipeline/runtime';
import { finalText, type Sending } from './pipeline/statement';
import { DataGuardError } from './support/data-guard.error';
import { install } from './typeorm/install';
import type { Source } from './typeorm/source';
import { NOT_SILENT } from './typeorm/state';
import { enforceStrict } from './typeorm/strict';

/** A statement as the guard would send it. */
export interface Explanation {
  /** The final text, with its comment. */
  sql: string;
  /** The caller's values and the guard's, in the order of the placeholders. */
  parameters: unknown[];
  /** The guards and policies that change or check the statement. */
  guards: string[];
}

const GUARDED: Rules = { skipTenant: undefined, unguarded: undefined };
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
    enforceStrict(source);
    await this.runtime.keep(Caching).cache?.ready();
    return dataSource;
  }

  /** Runs work as a principal: for jobs, queue consumers and tests. Isolation holds again, even inside `@SkipTenant()` or `unguarded()`. */
  runAs<T>(principal: PrincipalInput, work: () => T): T {
    return withRules({ who: { principal: snapshot(principal) }, rules: GUARDED, purpose: NOT_SILENT }, false, work);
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
    emit({ who: currentContext().who, settings, listeners }, { type: 'bypass', kind: 'unguarded', reason });
    return withRules({ rules: UNGUARDED }, true, work);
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
  async paginate<T>(query: PageQuery, read: ListRead<T>, options: PaginateOptions = {}): Promise<object> {
    const name = `guard.paginate() in ${callerOf(currentContext().who)}`;
    const checked = checkedPaginateOptions('guard.paginate()', options);
    return runPaged(name, readPageRequest(query ?? {}, PLAIN_NAMES), checked, (pager) =>
      withRules({ rules: { pager } }, true, read),
    );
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
    this.runtime.configure(options);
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
    return this.reportSteps().map((steps) => {
      for (let step = steps.next(); ; step = steps.next()) if (step.done) return step.value;
    });
  }

  /** @internal */
  enforceStrict(): void {
    for (const source of this.sources) enforceStrict(source);
  }

  /** @internal */
  hasTable(name: string): boolean {
    return [...this.sources].some((source) => source.has(name));
  }

  /** @internal */
  reportSteps(): Generator<void, DataGuardReport>[] {
    return [...this.sources]
      .filter(({ catalog }) => catalog.wasSurveyed)
      .map((source) =>
        source.catalog.asLastRead.consult((catalog) =>
          buildReport(
            source.name,
            source.catalog.tables(),
            catalog,
            this.runtime.schema,
            source.call({ who: {}, rules: {}, purpose: {} }),
          ),
        ),
      );
  }

  /** Closes the cache's connection. The data sources stay guarded, and another guard may take them over. */
  close(): void {
    this.runtime.isClosed = true;
    this.runtime.keep(Caching).cache?.close();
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
  const { plan, parameters, call } = sending;
  const sql = finalText(sending);
  const guards = [
    ...(call.logicalNames?.size ? ['tableNames'] : []),
    ...plan.acted,
    ...(sql === plan.sql ? [] : ['marking']),
  ];
  return {
    sql,
    parameters: Array.isArray(parameters) ? [...(parameters as unknown[])] : parameters ? [parameters] : [],
    guards,
  };
}
