import { Readable } from 'node:stream';
import { intercept } from '../features/statements/interceptors/chain';
import { countLifted } from '../features/observing/metrics/metrics';
import { openPager } from '../features/reads/pagination/pager';
import { pageRaw } from '../features/reads/pagination/raw-paging';
import type { Call } from './call';
import { type Facts, tableNamesOf } from './facts';
import { Planner } from './planner';
import { type Result, resultOf, type Row, type SqlAndParameters } from './result';
import type { Channel } from './channel';
import { cutToLimit, refused } from './events';
import { type Planned, type Prepared, Preparer } from '../engine/preparer';
import type { Runtime } from './runtime';
import { markedSql, Sender } from '../engine/sender';

const MAY_BE_TRANSACTION_CONTROL =
  /^\s*(BEGIN|START|COMMIT|END|ROLLBACK|ABORT|SAVEPOINT|RELEASE|XA|SET\s+TRANSACTION)\b/i;

/** The way of every statement of one data source: interceptors, paging, guards, and the sender. */
export class Dispatcher {
  readonly preparer: Preparer;
  private readonly planner: Planner;
  private readonly sender: Sender;

  constructor(
    private readonly runtime: Runtime,
    databaseId: string,
  ) {
    this.planner = new Planner(runtime.guards);
    this.preparer = new Preparer(this.planner);
    this.sender = new Sender(runtime, databaseId);
  }

  query(channel: Channel, statement: SqlAndParameters, call: Call): Promise<Result> {
    if (channel.queue) return channel.queue.then(() => this.query(channel, statement, call));
    const { rules, settings } = call;
    if (rules.unguarded || MAY_BE_TRANSACTION_CONTROL.test(statement.sql)) {
      const facts = this.factsIfReadable(channel, statement.sql);
      const isControl = facts?.kind === 'transaction' && facts.tables.length === 0 && facts.writes !== undefined;
      if (isControl || (rules.unguarded && !rules.pager && !rules.cache))
        return this.passThrough(channel, statement, facts);
    }
    if (settings.interceptors.length === 0 && !rules.pager) return this.guarded(channel, statement, call);
    return this.intercepted(channel, statement, call, (next) => this.paged(channel, next, call));
  }

  async stream(
    channel: Channel,
    statement: SqlAndParameters,
    call: Call,
    open: (statement: SqlAndParameters) => Promise<Readable>,
  ): Promise<Readable> {
    let stream: Readable | undefined;
    const answer = await this.intercepted(channel, statement, call, async (next) => {
      const prepared = await this.preparer.prepare(channel, next, call);
      const { facts, lifted } = prepared.plan;
      countLifted(call, lifted);
      stream = await open({ sql: markedSql(prepared, call), parameters: prepared.parameters });
      if (!facts.isRead) stream.once('close', () => void channel.settle(facts, true));
      return resultOf([]);
    });
    return stream ?? Readable.from(answer.records);
  }

  factsIfReadable(channel: Channel, sql: string): Facts | undefined {
    try {
      return this.planner.facts(sql, channel.dialect);
    } catch {
      // Too complex to read. Guarded, it is refused on the usual way; unguarded, it may have done anything.
      return undefined;
    }
  }

  private async passThrough(channel: Channel, statement: SqlAndParameters, facts: Facts | undefined): Promise<Result> {
    let succeeded = false;
    try {
      const result = await channel.send(statement);
      succeeded = true;
      return result;
    } finally {
      const settling = channel.settle(facts, succeeded);
      if (settling) await settling;
    }
  }

  private async intercepted(
    channel: Channel,
    statement: SqlAndParameters,
    call: Call,
    send: (statement: SqlAndParameters) => Promise<Result>,
  ): Promise<Result> {
    try {
      const interceptors =
        call.rules.unguarded || call.rules.insideInterceptor ? [] : this.runtime.interceptorsOf(call.settings);
      if (interceptors.length === 0) return await send(statement);
      const factsOf = (sql: string): Facts => this.planner.facts(sql, channel.dialect);
      return await intercept({ interceptors, call, factsOf, send }, statement);
    } catch (error) {
      return refused(call, error);
    }
  }

  private async paged(channel: Channel, given: SqlAndParameters, call: Call): Promise<Result> {
    const statement = openPager(call) ? channel.normalise(given) : given;
    if (!openPager(call) || !this.planner.facts(statement.sql, channel.dialect).isList)
      return this.guarded(channel, statement, call);
    // The checks judge the caller's statement, not those derived from it.
    const checking = this.preparer.prepare(channel, statement, call);
    const { catalog } = (checking instanceof Promise ? await checking : checking).plan;
    const physical = this.preparer.renamed(channel, statement.sql, call);
    const derived: Call = { ...physical.call, rules: { ...call.rules, skipLint: true, noDefaultLimit: true } };
    const run = async (next: SqlAndParameters): Promise<Row[]> =>
      (await this.guarded(channel, next, derived)).records as Row[];
    const pager = openPager(call);
    const rows =
      pager && pageRaw(pager, { sql: physical.sql, parameters: statement.parameters }, physical.call, catalog, run);
    return rows ? resultOf(await rows) : this.guarded(channel, statement, call);
  }

  /** Not async: every promise costs a call of Node's async hooks, and most statements have nothing to wait for here. */
  private guarded(channel: Channel, statement: SqlAndParameters, call: Call): Promise<Result> {
    try {
      const planned = this.preparer.plan(channel, statement, call);
      return planned instanceof Promise ? this.inTurn(channel, planned, call) : this.bound(channel, planned, call);
    } catch (error) {
      return Promise.resolve().then(() => refused(call, error));
    }
  }

  /** Holds later statements back until this one, which waits for the catalog, is on its way. */
  private async inTurn(channel: Channel, planning: Promise<Planned>, call: Call): Promise<Result> {
    let release = (): void => undefined;
    const turn = new Promise<void>((resolve) => (release = resolve));
    channel.queue = turn;
    try {
      return this.bound(channel, await planning, call);
    } catch (error) {
      return refused(call, error);
    } finally {
      if (channel.queue === turn) channel.queue = undefined;
      release();
    }
  }

  private bound(channel: Channel, planned: Planned, call: Call): Promise<Result> {
    const prepared = this.preparer.bind(channel, planned);
    if (!(prepared instanceof Promise)) return this.limited(channel, prepared, call);
    return prepared.then(
      (ready) => this.limited(channel, ready, call),
      (error: unknown) => refused(call, error),
    );
  }

  private limited(channel: Channel, prepared: Prepared, call: Call): Promise<Result> {
    const sending = this.sender.send(channel, prepared, call);
    const { limit, facts } = prepared.plan;
    if (limit === undefined) return sending;
    return sending.then((result) =>
      result.records?.length > limit ? resultOf(cutToLimit(result.records, limit, call, tableNamesOf(facts))) : result,
    );
  }
}
