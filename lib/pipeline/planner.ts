import type { Catalog, CatalogAccess } from '../catalog/catalog';
import type { Dialect } from '../sql/dialect';
import { dropStructure } from '../sql/parse';
import { render } from '../sql/render';
import { EveryRowNeeded } from '../sql/repeated-rows';
import type { Script } from '../sql/structure';
import { andThen } from '../support/async';
import type { Call } from './call';
import { type Facts, factsOf } from './facts';
import { type Contribution, fromEvery, type Guard, type PlanInput, ShapeNeeded, type Shaper } from './guard';
import { type Plan, readSql, withinLimits } from './plan';
import { type Fork, forkAt, PlanCache, weightOf } from './plan-cache';
import type { Statement } from './statement';

/** Looks up every table of the statement, and takes none to be missing on the catalog's word alone. */
function confirmTables({ tables, hazard, statements }: Script, facts: Facts, call: Call, catalog: Catalog): void {
  // Such a text may make a table, or change what a name means, before it uses it.
  const mayBeMissing = call.isDry || hazard !== undefined || (statements.length > 1 && facts.reshapes !== undefined);
  for (const { path, isCte, mayBeTable } of tables) {
    if (isCte ? mayBeTable : mayBeMissing) catalog.suspect(path);
    else if (!isCte) catalog.require(path);
  }
}

function isReusable({ catalog: { lasts }, hasRun, facts, fits }: Plan, call: Call): boolean {
  if (fits && !fits(call)) return false;
  // DDL can run well without a table and still mean it, as with IF EXISTS.
  return lasts === 'always' || (lasts === 'onceRun' && hasRun && !facts.reshapes);
}

const UNSHAPED: readonly Shaper[] = [];

const isFork = (made: Plan | Fork): made is Fork => 'shaper' in made;

/** Runs the guards over a statement, once for each text, plan key and state of its tables. */
export class Planner {
  /** Whether any plan so far has looked something up. */
  looksUp = false;
  /** Whether any has needed a shaper. */
  hasForks = false;
  private readonly caches = new Map<Dialect, PlanCache>();

  constructor(private readonly guards: readonly Guard[]) {}

  private cacheFor(dialect: Dialect): PlanCache {
    let cache = this.caches.get(dialect);
    if (!cache) this.caches.set(dialect, (cache = new PlanCache()));
    return cache;
  }

  facts(sql: string, dialect: Dialect): Facts {
    const cache = this.cacheFor(dialect);
    const cached = cache.get(sql);
    if (cached) return cached.facts;
    const facts = factsOf(readSql(sql, dialect, true));
    cache.set(sql, facts);
    return facts;
  }

  derive(given: Statement): Statement {
    let statement = given;
    for (const guard of this.guards) if (guard.derive) statement = guard.derive(statement);
    return statement;
  }

  /** Returns a promise only if the catalog has to be read, or a shaper has to wait. */
  plan(statement: Statement, access: CatalogAccess): Plan | Promise<Plan> {
    const { call } = statement;
    const guards = this.guardsOf(call);
    let planKey = call.rules.unguarded ? '!' : '';
    for (let at = 0; at < guards.length; at++) {
      const key = guards[at].planKey?.(call);
      // A control character names the guard and ends its part, as V8 is slower with a text of 13 characters or more.
      if (key) planKey += key + String.fromCharCode(at);
    }
    return this.planUnder(planKey, UNSHAPED, statement, access);
  }

  private guardsOf({ rules }: Call): readonly Guard[] {
    return rules.unguarded ? this.guards.filter((guard) => guard.actsUnguarded) : this.guards;
  }

  private planUnder(
    planKey: string,
    shapedBy: readonly Shaper[],
    statement: Statement,
    access: CatalogAccess,
  ): Plan | Promise<Plan> {
    const { sql, call, channel } = statement;
    const { session } = access;
    const known = this.cacheFor(session.dialect)
      .get(sql)
      ?.plans.get(planKey + session.id);
    if (known && !isFork(known) && isReusable(known, call) && access.holds(known.catalog)) return known;
    return andThen(known && isFork(known) ? known : this.make(planKey, shapedBy, statement, access), (made) => {
      if (!isFork(made)) return made;
      this.hasForks = true;
      return andThen(made.shaper(call, channel), (shape) =>
        this.planUnder(`${planKey}${shape}|`, [...shapedBy, made.shaper], statement, access),
      );
    });
  }

  private make(
    planKey: string,
    shapedBy: readonly Shaper[],
    { sql, call }: Statement,
    access: CatalogAccess,
  ): Plan | Fork | Promise<Plan | Fork> {
    const active = this.guardsOf(call).filter((guard) => guard.planKey?.(call) !== '');
    let script: Script | undefined;
    const planning = access.consult((catalog) => {
      const read = (script = script?.dialect === catalog.dialect ? script : readSql(sql, catalog.dialect, true));
      const cache = this.cacheFor(catalog.dialect);
      const facts = cache.get(sql)?.facts ?? factsOf(read);
      const attempt = (each: Script): Plan | Fork => {
        try {
          const plan = planWith(active, { script: each, catalog, call, shapedBy }, facts);
          this.looksUp ||= Boolean(plan.looksUp?.length);
          return plan;
        } catch (error) {
          if (error instanceof ShapeNeeded) return forkAt(error.shaper);
          if (!(error instanceof EveryRowNeeded) || each !== read) throw error;
          return attempt((script = readSql(sql, catalog.dialect)));
        }
      };
      const made = withinLimits(() => attempt(read));
      // One that was made from old answers does no harm here, as those are checked before each use.
      cache.set(sql, facts, [planKey + catalog.session.id, made]);
      return made;
    });
    return andThen(planning, (made) => (dropStructure(script as Script), made));
  }
}

function planWith(guards: readonly Guard[], input: PlanInput, facts: Facts): Plan {
  const { script, catalog, call } = input;
  if (guards.some((guard) => guard.needsCatalog)) confirmTables(script, facts, call, catalog);
  const planning = { ...call, slot: undefined };
  const contributions = guards.flatMap((guard) => guard.plan?.({ ...input, call: planning }) ?? []);
  // A plan's functions may keep their input alive, and must not keep a caller's principal and request with it.
  planning.who = planning.rules = planning.purpose = {};
  const plan = combine(script, facts, catalog, contributions);
  // Nor must they keep what was only needed to make the text.
  for (const { edits } of contributions) (edits as unknown[] | undefined)?.splice(0);
  return plan;
}

function combine(script: Script, facts: Facts, catalog: Catalog, contributions: readonly Contribution[]): Plan {
  // concat, as flatMap is several times slower.
  const all = <T>(pick: (contribution: Contribution) => readonly T[] | undefined): T[] =>
    contributions.reduce<T[]>((items, contribution) => items.concat(pick(contribution) ?? []), []);
  const first = <Key extends keyof Contribution>(key: Key): Contribution[Key] =>
    contributions.find((contribution) => contribution[key])?.[key];
  const { sql, slots, repeated, markAt } = render(
    script,
    all(({ edits }) => edits),
  );
  return {
    sql,
    slots,
    repeated,
    markAt,
    facts,
    catalog,
    acted: all(({ acted }) => acted),
    events: all(({ events }) => events),
    checks: all(({ checks }) => checks),
    probes: first('probes') ?? [],
    reads: first('reads'),
    isolates: first('isolates'),
    looksUp: first('looksUp'),
    ...fromEvery(contributions),
    limit: first('limit'),
    listed: contributions.find(({ limit }) => limit)?.listed,
    reach: first('reach'),
    lacksRollback: first('lacksRollback'),
    mayEnterRoutine: first('mayEnterRoutine'),
    translate: first('translate'),
    conceals: first('conceals'),
    comment: first('comment'),
    addsParameters: first('addsParameters'),
    parameterCount: script.parameterCount,
    allowsSpareParameters: script.dialect.placeholders === 'client',
    weight: weightOf(script, sql, slots, contributions),
    uses: 0,
    hasRun: false,
    lastMarked: undefined,
  };
}
