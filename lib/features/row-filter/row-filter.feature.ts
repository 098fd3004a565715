import { names } from '../../options/field';
import { type GuardEvent, UNMASKED } from '../../pipeline/events';
import { type Feature, NOT_CACHED } from '../../pipeline/feature';
import { type Contribution, fromEvery, type Guard, type PlanInput } from '../../pipeline/guard';
import type { Path } from '../../sql/names';
import { assignedTablesOf } from '../../sql/sources';
import type { Select, Write } from '../../sql/structure';
import { DELETE } from './access';
import { guardUpdate } from './assignments';
import { explainMiss } from './changes';
import { filtersFor, filtersOn, hasVeilingFilter } from './in-force';
import { guardInsertedRows } from './insert';
import { keepOutputNames } from './output-names';
import { keepFiltersInJoins, placeFilters } from './placement';
import { Protection } from './protection';
import { refuseUnfilterable, refuseUnreadable, refuseUnsafeModes, unsafeView } from './refusals';
import { ABORT_LABEL, Rewrite, type RuledTable, unsafe } from './rewrite';
import { type MetTable, policiesOf, type RowFilter, withBeneath } from './row-filter';
import { errors } from './row-filter.api';
import { mayBeTreeUpkeep } from './tree-upkeep';
import { entityHooks } from './typeorm/hooks';
import { guardConflicts } from './upsert';
import { veilReads } from './veils/reads';

const options = { sharedTables: names() };

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

function metTables({ script, catalog }: PlanInput, protection: Protection): MetTable[] {
  const met: MetTable[] = [];
  for (const ref of script.tables) {
    const table = ref.isCte && !ref.mayBeTable ? undefined : catalog.find(ref.path);
    if (!table) continue;
    const evaded = protection.evadedBy(table, ref);
    if (evaded) throw unsafeView(table.name, evaded);
    const rules = protection.rulesFor(table, ref);
    for (const { doubt } of rules) if (doubt) throw doubt();
    if (ref.isCte && rules.some((rule) => rule.filter)) {
      throw unsafe(table, 'inside a nested WITH the server may take the CTE of that name for it', 'Rename the CTE');
    }
    if (!ref.isCte) met.push({ table, ref, rules });
  }
  return met;
}

function warningsOf(met: readonly MetTable[], protection: Protection): GuardEvent[] {
  const { input } = protection;
  const all = input.filters.flatMap(({ warningOf }) =>
    warningOf ? met.flatMap((each) => (protection.isShared(each.table) ? [] : (warningOf(each, input) ?? []))) : [],
  );
  return [...new Map(all.map((warning) => [warning.message, { ...warning, type: 'warning' as const }])).values()];
}

/** One for each policy that a decorator has lifted, with the tables that it would have filtered or checked. */
function bypassesOf(tables: readonly RuledTable[]): GuardEvent[] {
  const byPolicy = new Map<string, Set<string>>();
  for (const { table, rules } of tables)
    for (const { policy } of rules.filter(({ lifted }) => lifted))
      byPolicy.set(policy, (byPolicy.get(policy) ?? new Set<string>()).add(table.name));
  return [...byPolicy].map(([policy, names]) => ({ type: 'bypass', kind: `skip_${policy}`, tables: [...names] }));
}

const unmaskingIn = ({ veils: { unmasked } }: Rewrite): GuardEvent[] =>
  unmasked.size > 0 ? [{ type: 'bypass', kind: UNMASKED, tables: [...unmasked] }] : [];

/** An error of a write may quote its row. */
function concealedBy({ script, veils, ruled }: Rewrite): string[] | undefined {
  const own = [...assignedTablesOf(script)].flatMap((ref) => veils.hiddenIn(ref).map(({ column }) => column.name));
  const names = own.concat([...ruled.values()].flatMap(({ rules }) => rules.flatMap(({ conceals = [] }) => conceals)));
  return names.length > 0 ? names : undefined;
}

function guardBlock(rewrite: Rewrite, block: Select | Write): void {
  if (block.type === 'select') return placeFilters(rewrite, block, []);
  if (block.type === 'delete') {
    for (const ref of block.targets) explainMiss(rewrite, block, ref, DELETE);
    return placeFilters(
      rewrite,
      block,
      block.targets.map((ref) => [ref, DELETE]),
    );
  }
  if (block.type === 'update') guardUpdate(rewrite, block);
  else {
    const ruled = rewrite.ruled.get(block.from);
    if (!ruled) return;
    guardConflicts(rewrite, block, ruled);
    guardInsertedRows(rewrite, block, ruled);
  }
  refuseUnsafeModes(rewrite, block);
}

/** MySQL lets no trigger change a table that the statement reads. */
const READ_BY_STATEMENT = /^Can't update table '(.+)' in stored function\/trigger/;

function translator({ aborts }: Rewrite, reads: readonly Path[]): Contribution['translate'] {
  if (aborts.length + reads.length === 0) return undefined;
  return (error, call) => {
    const { message = '' } = error as { message?: string };
    const label = ABORT_LABEL.exec(message)?.[1];
    if (label !== undefined) return aborts[Number(label)]?.(call);
    const name = READ_BY_STATEMENT.exec(message)?.[1];
    if (name === undefined || !reads.some((path) => path[path.length - 1].text === name)) return undefined;
    const problem = 'a trigger changes it, which the server forbids while the guard reads it for a foreign key';
    return unsafe({ name }, problem, 'Do that change in the application, or lift the rule for this write');
  };
}

function policiesThatActed({ script, ruled, consulted, veils }: Rewrite): string[] {
  const acted = new Set(veils.acted);
  for (const [ref, { rules }] of ruled) {
    for (const rule of rules) {
      if (rule.filter || (rule.stamps && assignedTablesOf(script).has(ref)))
        for (const name of policiesOf(rule)) acted.add(name);
      if (rule.through) acted.add(rule.through);
      if (rule.checkOf && consulted.length > 0) acted.add(rule.policy);
    }
  }
  return [...acted];
}

function rowGuard(filters: readonly RowFilter[]): Guard {
  return {
    needsCatalog: true,

    planKey(call) {
      let planKey = '';
      for (const filter of filters) planKey += filter.planKey(call);
      if (planKey === '') return planKey;
      if (call.rules.writableOnly) planKey += 'w';
      if (call.isDerived && hasVeilingFilter(call)) planKey += 'd';
      if (call.rules.mustChange) planKey += 'm';
      if (call.rules.completesInsert) planKey += 'c';
      return `${planKey}${call.purpose.isBuiltWrite ? 'b' : ''}${mayBeTreeUpkeep(call) ? 't' : ''}${call.logicalNames ? [...call.logicalNames].join() : ''}`;
    },

    mustRead: (call) => filtersFor(call).some(({ passesOn }) => !passesOn),

    plan(input) {
      const active = filtersFor(input.call);
      for (const filter of active) filter.validate?.(input);
      const protection = new Protection(active, input);
      refuseUnreadable(input, protection);
      const met = metTables(input, protection);
      const warnings = warningsOf(met, protection);
      const ruled = new Map(met.filter(({ rules }) => rules.length > 0).map((each) => [each.ref, each]));
      if (ruled.size === 0) return warnings.length > 0 ? { events: warnings } : undefined;

      const rewrite = new Rewrite(input, ruled);
      for (const block of input.script.blocks) guardBlock(rewrite, block);
      veilReads(rewrite);
      keepFiltersInJoins(rewrite);
      refuseUnfilterable(rewrite);
      keepOutputNames(rewrite);
      const tables = [...ruled.values(), ...rewrite.consulted];
      const rules = withBeneath(tables.flatMap((table) => table.rules));
      const reads = rules.flatMap((rule) => rule.reads ?? []);
      const acted = policiesThatActed(rewrite);
      return {
        acted,
        isolates: acted.some((policy) => !active.some(({ name, actorColumns }) => actorColumns && name === policy)),
        events: [...bypassesOf(tables), ...unmaskingIn(rewrite), ...warnings],
        edits: rewrite.editor.edits,
        checks: rewrite.checks,
        probes: rewrite.probes,
        ...fromEvery(rules),
        reads,
        looksUp: rules.flatMap((rule) => rule.looksUp ?? []),
        conceals: concealedBy(rewrite),
        translate: translator(rewrite, reads),
      };
    },
  };
}

const OF_ONE_STATEMENT = { writableOnly: undefined, mustChange: undefined, completesInsert: undefined };

/** The one mechanism that enforces every feature's `rowFilter`. */
export const rowFilters: Feature = {
  options,
  errors,
  rulesFor: { callback: OF_ONE_STATEMENT, helper: OF_ONE_STATEMENT },
  hooks(settings, runtime) {
    const filters = filtersOn({ runtime, settings });
    if (filters.length === 0) return undefined;
    return {
      plan: rowGuard(filters),
      resultKey(call) {
        const keys = filters.map((filter) => [filter.name, filter.resultKey(call)]);
        return keys.some(([, key]) => key === NOT_CACHED) ? NOT_CACHED : [settings.sharedTables, ...keys];
      },
    };
  },
  typeorm: entityHooks,
};
