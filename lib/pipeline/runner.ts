import type { CatalogAccess } from '../catalog/catalog';
import type { Dialect } from '../sql/dialect';
import { andThen } from '../support/async';
import { DataGuardError } from '../support/data-guard.error';
import type { Call } from './call';
import type { CancelSignal, Channel, Conclude } from './channel';
import { emit, UNGUARDED_STATEMENT } from './events';
import { type Facts, tableNamesOf } from './facts';
import type { Around, Hooks, Next } from './feature';
import { inQueue } from './in-queue';
import { bind, type Plan } from './plan';
import { Planner } from './planner';
import { type Result, sizeOfRows } from './result';
import { markedText, type Sending, type Statement } from './statement';

const MAY_BE_TRANSACTION_CONTROL =
  /^\s*(BEGIN|START|COMMIT|END|ROLLBACK|ABORT|SAVEPOINT|RELEASE|XA|SET\s+TRANSACTION)\b/i;

type Planned = readonly [Statement, Plan];

const mayBeControl = (sql: string): boolean => MAY_BE_TRANSACTION_CONTROL.test(sql);

const isControl = (facts: Facts | undefined): boolean =>
  facts?.kind === 'transaction' && facts.tables.length === 0 && facts.writes !== undefined;

function compose<T>(hooks: readonly (Around<T> | undefined)[], last: Next<T>): Next<T> {
  return hooks.reduceRight<Next<T>>((next, hook) => (hook ? (subject) => hook(subject, next) : next), last);
}

/** Takes the statements of one data source through the features' hooks: `statement`, then `plan`, then `send`. */
export class Runner {
  readonly planner: Planner;
  readonly judgesCaller: boolean;
  private readonly enter: Next<Statement>;
  private readonly send: Next<Sending>;
  private readonly reviews: readonly NonNullable<Hooks['review']>[];

  constructor(readonly hooks: readonly Hooks[]) {
    this.planner = new Planner(hooks.flatMap(({ plan }) => plan ?? []));
    this.judgesCaller = hooks.some(({ plan }) => plan?.judgesCaller);
    this.reviews = hooks.flatMap(({ review }) => review ?? []);
    this.enter = this.throughStatementHooks((statement) => this.planAndSend(statement));
    this.send = compose(
      hooks.map(({ send }) => send),
      deliver,
    );
  }

  query(statement: Statement): Promise<Result> {
    return inQueue(statement.call, statement.channel, statement.sql, () => this.route(statement));
  }

  /** Like `query`, with `open` in the place of the `send` hooks and the database. */
  stream(statement: Statement, open: Next<Sending>): Promise<Result> {
    const enter = this.throughStatementHooks(async (each) =>
      open(withPlanEvents(await bound(await this.planAndReview(each)))),
    );
    return inQueue(statement.call, statement.channel, statement.sql, () => {
      if (statement.call.rules.unguarded)
        tellUnguarded(statement.call, this.factsIfReadable(statement.sql, statement.channel.dialect));
      return enter(statement);
    });
  }

  /** Checks a statement and gives its final form, without sending it. It waits only for the catalog or a plan's values. */
  prepare(statement: Statement, catalog = statement.channel.catalog): Sending | Promise<Sending> {
    return andThen(this.plan(statement, catalog), bound);
  }

  facts(sql: string, dialect: Dialect): Facts {
    return this.planner.facts(sql, dialect);
  }

  factsIfReadable(sql: string, dialect: Dialect): Facts | undefined {
    try {
      return this.facts(sql, dialect);
    } catch {
      // Too complex to read. Guarded, it is refused on the usual way; unguarded, it may have done anything.
      return undefined;
    }
  }

  signalForConnecting(call: Call, statement?: { facts: Facts; channel: Channel }): CancelSignal | undefined {
    for (const { connecting } of this.hooks) if (connecting) return connecting(call, statement);
    return undefined;
  }

  /** Transaction control must be sent however long it has waited. */
  signalForWaiting(call: Call, sql: string | undefined, channel: Channel): CancelSignal | undefined {
    const facts = sql === undefined ? undefined : this.factsIfReadable(sql, channel.dialect);
    return call.isStream || isControl(facts) ? undefined : this.signalForConnecting(call, facts && { facts, channel });
  }

  private route(statement: Statement): Promise<Result> {
    const { sql, call, channel } = statement;
    const { unguarded } = call.rules;
    if (unguarded || mayBeControl(sql)) {
      const facts = this.factsIfReadable(sql, channel.dialect);
      if (unguarded) tellUnguarded(call, facts);
      if (isControl(facts) && !unguarded && !channel.isConnected) return this.begin(statement, facts);
      if (isControl(facts) || (unguarded && !this.hooks.some(({ isAskedFor }) => isAskedFor?.(statement))))
        return passThrough(statement, facts);
    }
    return this.enter(statement);
  }

  private async begin(statement: Statement, facts: Facts | undefined): Promise<Result> {
    const { call, channel } = statement;
    if (facts?.transaction === 'end') return passThrough(statement, facts);
    try {
      for (const { begin } of this.hooks) begin?.(statement);
      return await passThrough(statement, facts, this.signalForConnecting(call));
    } catch (error) {
      if (error instanceof DataGuardError) channel.refuseBegin();
      throw error;
    }
  }

  private throughStatementHooks(last: Next<Statement>): Next<Statement> {
    return compose(
      this.hooks.map(({ statement }) => statement),
      last,
    );
  }

  /** The statement as the guards see it, and its plan. */
  plan(given: Statement, catalog = given.channel.catalog): Planned | Promise<Planned> {
    // The session says how the text is to be read.
    const waiting = catalog.ready();
    return waiting ? waiting.then(() => this.planNow(given, catalog)) : this.planNow(given, catalog);
  }

  private planNow(given: Statement, catalog: CatalogAccess): Planned | Promise<Planned> {
    const statement = given.call.rules.unguarded ? given : this.planner.derive(given.channel.normalise(given));
    const plan = this.planner.plan(statement, catalog);
    return plan instanceof Promise ? plan.then((made) => [statement, made]) : [statement, plan];
  }

  private planAndReview(statement: Statement): Planned | Promise<Planned> {
    let planning = this.plan(statement);
    for (const review of this.reviews)
      planning = andThen(planning, (planned) => andThen(review(planned[0]), () => planned));
    return planning;
  }

  private planAndSend(statement: Statement): Promise<Result> {
    const planning = this.planAndReview(statement);
    return planning instanceof Promise
      ? planning.then((planned) => this.bindAndSend(planned))
      : this.bindAndSend(planning);
  }

  private bindAndSend(planned: Planned): Promise<Result> {
    return andThen(bound(planned), (sending) => this.send(withPlanEvents(sending))) as Promise<Result>;
  }
}

function bound([planned, plan]: Planned): Sending | Promise<Sending> {
  const { call, channel } = planned;
  return andThen(plan.prepare?.(call, channel), () => {
    const parameters = bind(plan, { call, parameters: planned.parameters });
    return {
      sql: plan.sql,
      parameters,
      call,
      channel,
      plan,
      planned,
      counter: undefined,
      preparation: undefined,
      signal: undefined,
      verify: undefined,
    };
  });
}

function withPlanEvents(sending: Sending): Sending {
  for (const event of sending.plan.events) emit(sending.call, event);
  return sending;
}

function tellUnguarded(call: Call, facts: Facts | undefined): void {
  const { reason } = call.rules;
  if (reason !== undefined && facts?.tables.length)
    emit(call, { type: 'bypass', kind: UNGUARDED_STATEMENT, tables: tableNamesOf(facts), reason });
}

/** Undefined facts stand for a statement that may do anything. */
export function noteWrite({ who: { request, incoming } }: Call, facts: Facts | undefined): void {
  const task = request?.task ?? incoming;
  if (task && (facts?.writes?.length !== 0 || facts.effect === 'data')) task.hasWritten = true;
}

export function passThrough(statement: Statement, facts: Facts | undefined, signal?: CancelSignal): Promise<Result> {
  const { sql, parameters, call, channel } = statement;
  const opensSave = facts?.transaction === 'begin' && call.purpose.origin === 'persistence';
  noteWrite(call, facts);
  return channel.send({ sql, parameters, slot: call.slot, signal, opensSave }, (result, error) =>
    andThen(channel.settle(facts, result !== undefined), () => {
      if (!result) throw error;
      return result;
    }),
  );
}

/** The end of the way: the driver gets the final text, and the listeners hear how it went. */
function deliver(sending: Sending): Promise<Result> {
  const { call, channel, plan, parameters, counter, preparation, signal, verify } = sending;
  const start = performance.now();
  const conclude: Conclude = (result, error) => {
    const milliseconds = performance.now() - start;
    const settling = channel.settle(plan.facts, result !== undefined);
    const records = result?.records ?? [];
    if (result) plan.hasRun = true;
    if (result) counter?.finish(records);
    const failed = !result || counter?.refusal !== undefined;
    const { rows, bytes } = counter ?? sizeOfRows(records);
    emit(call, { type: 'statement', sending, milliseconds, rows, bytes, affected: result?.affected, failed });
    return andThen(settling, () => {
      if (failed) throw counter?.refusal ?? plan.translate?.(error, call) ?? error;
      return result;
    });
  };
  const marked = markedText(sending);
  const delivery = {
    sql: marked.sql,
    marked,
    parameters,
    slot: call.slot,
    counter,
    repeated: plan.repeated,
    conceals: plan.conceals,
    preparation,
    signal,
    verify,
  };
  noteWrite(call, plan.facts);
  return channel.send(delivery, conclude);
}
