import type { CatalogAccess } from '../catalog/access';
import { TableNames } from '../features/statements/table-names/table-names';
import type { Call } from '../pipeline/call';
import { bind, type Plan } from '../pipeline/plan';
import type { Planner } from '../pipeline/planner';
import type { SqlAndParameters } from '../pipeline/result';
import type { Channel } from '../pipeline/channel';

/** A statement that has passed every check, with its final text and values but no comment yet. */
export interface Prepared extends SqlAndParameters {
  readonly plan: Plan;
  readonly isRenamed: boolean;
}

/** A statement with its plan, before any value is looked at. */
export interface Planned extends Omit<Prepared, 'sql'> {
  readonly call: Call;
}

function andThen<T, R>(value: T | Promise<T>, next: (value: T) => R | Promise<R>): R | Promise<R> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/** Takes a statement from the caller's text to the one to send. It waits only for a catalog or for departments. */
export class Preparer {
  private readonly tableNames = new TableNames();

  constructor(private readonly planner: Planner) {}

  renamed(channel: Channel, sql: string, call: Call): { sql: string; call: Call } {
    if (!call.settings.tableNames || call.rules.unguarded || call.logicalNames) return { sql, call };
    return this.tableNames.apply(sql, this.planner.facts(sql, channel.dialect), call, channel.dialect);
  }

  prepare(
    channel: Channel,
    given: SqlAndParameters,
    call: Call,
    catalog?: CatalogAccess,
  ): Prepared | Promise<Prepared> {
    return andThen(this.plan(channel, given, call, catalog), (planned) => this.bind(channel, planned));
  }

  plan(channel: Channel, given: SqlAndParameters, call: Call, catalog = channel.catalog): Planned | Promise<Planned> {
    // The session says how the text is to be read.
    const waiting = catalog.ready();
    return waiting
      ? waiting.then(() => this.planNow(channel, given, call, catalog))
      : this.planNow(channel, given, call, catalog);
  }

  bind(channel: Channel, { plan, call, parameters, isRenamed }: Planned): Prepared | Promise<Prepared> {
    const finish = (): Prepared => ({ sql: plan.sql, parameters: bind(plan, { call, parameters }), plan, isRenamed });
    const waiting = plan.prepare?.(channel.isConnected ? { ...call, rules: { ...call.rules, lender: channel } } : call);
    return waiting ? waiting.then(finish) : finish();
  }

  private planNow(
    channel: Channel,
    given: SqlAndParameters,
    givenCall: Call,
    catalog: CatalogAccess,
  ): Planned | Promise<Planned> {
    const { sql: plain, parameters } = givenCall.rules.unguarded ? given : channel.normalise(given);
    const { sql, call } = this.renamed(channel, plain, givenCall);
    const isRenamed = sql !== plain;
    return andThen(this.planner.plan(sql, call, catalog), (plan) => ({ plan, call, parameters, isRenamed }));
  }
}
