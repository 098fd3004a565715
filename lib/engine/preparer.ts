import type { Catalog } from '../catalog/catalog';
import { TableNames } from '../guards/table-names/table-names';
import type { Call } from '../pipeline/call';
import { bind, type Plan } from '../pipeline/plan';
import { CatalogMiss, type Planner } from '../pipeline/planner';
import type { SqlAndParameters } from '../pipeline/result';
import type { Channel } from './channel';

/** A statement that has passed every check, with its final text and values but no comment yet. */
export interface Prepared extends SqlAndParameters {
  readonly plan: Plan;
  readonly catalog: Catalog;
  readonly isRenamed: boolean;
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
    givenCall: Call,
    fresh?: Catalog,
    isFresh = false,
  ): Prepared | Promise<Prepared> {
    const catalog = fresh ?? channel.catalog;
    if (!catalog) return channel.loadCatalog().then((loaded) => this.prepare(channel, given, givenCall, loaded));
    const { sql: plain, parameters } = givenCall.rules.unguarded ? given : channel.normalise(given);
    const { sql, call } = this.renamed(channel, plain, givenCall);
    const plan = this.planner.plan(sql, call, catalog, isFresh);
    if (plan instanceof CatalogMiss) {
      return channel.loadCatalog(plan).then((loaded) => this.prepare(channel, given, givenCall, loaded, true));
    }
    const finish = (): Prepared => ({
      sql: plan.sql,
      parameters: bind(plan, { call, parameters }),
      plan,
      catalog,
      isRenamed: sql !== plain,
    });
    const waiting = plan.prepare?.(channel.isConnected ? { ...call, rules: { ...call.rules, lender: channel } } : call);
    return waiting ? waiting.then(finish) : finish();
  }
}
