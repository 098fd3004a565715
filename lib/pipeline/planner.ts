import type { Catalog } from '../catalog/catalog';
import type { Settings } from '../options/schema';
import type { Dialect } from '../sql/dialect';
import { render } from '../sql/render';
import type { Script } from '../sql/structure';
import type { Call } from './call';
import { type Facts, factsOf } from './facts';
import type { Contribution, Guard } from './guard';
import { type Plan, readSql } from './plan';
import { PlanCache } from './plan-cache';

/** The catalog may be out of date for this statement. */
export class CatalogMiss {
  constructor(
    /** Every name that may be a schema the catalog has not read yet. */
    readonly schemas: readonly string[],
  ) {}
}

function qualifiersIn({ sql, tokens }: Script): string[] {
  const qualifiers = tokens.filter((_token, at) => tokens[at + 1]?.key === '.');
  return qualifiers.map(({ start, end, type }) =>
    type === 'word' ? sql.slice(start, end) : sql.slice(start + 1, end - 1),
  );
}

/** Runs the guards over a statement, once for each text and shape of rules. */
export class Planner {
  private readonly cache = new PlanCache();
  private catalog?: Catalog;
  private settings?: Settings;
  /** Temporary tables are missing from the catalog for good, so meeting one is no reason to reload it. */
  private readonly temporaryTables = new Set<string>();

  constructor(private readonly guards: readonly Guard[]) {}

  facts(sql: string, dialect: Dialect): Facts {
    const cached = this.cache.get(sql);
    if (cached) return cached.facts;
    const facts = factsOf(readSql(sql, dialect));
    this.cache.set(sql, facts);
    return facts;
  }

  /** `isFresh` says that the catalog was read after the statement arrived, so a table missing from it does not exist. */
  plan(sql: string, call: Call, catalog: Catalog, isFresh: boolean): Plan | CatalogMiss {
    if (catalog !== this.catalog || call.settings !== this.settings) {
      this.cache.clear();
      this.catalog = catalog;
      this.settings = call.settings;
    }
    const guards = call.rules.unguarded ? [] : this.guards;
    let shape = '';
    for (const guard of guards) shape += `${guard.shape(call)}|`;
    const cached = this.cache.get(sql);
    const known = cached?.plans.get(shape);
    if (known) return known;

    const script = readSql(sql, catalog.dialect);
    const facts = cached?.facts ?? factsOf(script);
    const active = guards.filter((guard) => guard.shape(call) !== '');
    const isUncertain = active.some((guard) => guard.needsCatalog) && !this.isCovered(facts, catalog);
    if (isUncertain && !isFresh) {
      const schemas = facts.tables.flatMap((path) => path.at(-2)?.text ?? []);
      return new CatalogMiss(facts.understood ? schemas : qualifiersIn(script));
    }
    const planning = { ...call };
    const contributions = active.flatMap((guard) => guard.plan({ script, catalog, call: planning }) ?? []);
    // A plan's functions may keep their input alive, and must not keep a caller's principal and request with it.
    planning.rules = {};
    const plan = combine(script, facts, contributions);
    if (facts.temporaryTable && this.temporaryTables.size < 1000) this.temporaryTables.add(facts.temporaryTable);
    if (!isUncertain) this.cache.set(sql, facts, [shape, plan]);
    return plan;
  }

  private isCovered({ understood, tables }: Facts, catalog: Catalog): boolean {
    const isKnown = (path: Facts['tables'][number]): boolean =>
      catalog.knows(path) || (path.length === 1 && this.temporaryTables.has(path[0].text.toLowerCase()));
    return understood && tables.every(isKnown);
  }
}

function combine(script: Script, facts: Facts, contributions: readonly Contribution[]): Plan {
  // concat, as flatMap is several times slower.
  const all = <T>(pick: (contribution: Contribution) => readonly T[] | undefined): T[] =>
    contributions.reduce<T[]>((items, contribution) => items.concat(pick(contribution) ?? []), []);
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
    acted: all(({ acted }) => acted),
    lifted: all(({ lifted }) => lifted),
    checks: all(({ checks }) => checks),
    prepare: contributions.find((contribution) => contribution.prepare)?.prepare,
    limit: contributions.find((contribution) => contribution.limit)?.limit,
    translate: contributions.find((contribution) => contribution.translate)?.translate,
    parameterCount: script.parameterCount,
    allowsSpareParameters: script.dialect.placeholders === 'client',
    uses: 0,
  };
}
