import type { Table } from '../../catalog/table';
import { describeTarget, type TableTarget } from '../../context/table-target';
import { isExempt } from '../../pipeline/call';
import type { Warning } from '../../pipeline/events';
import { listed } from '../../support/log';
import { namesOfColumn, ownerColumnOf } from '../row-filter/isolation-columns';
import type { FilterInput, OwnerColumn } from '../row-filter/row-filter';
import { isLogicalName } from '../table-names/table-names.feature';
import { markOf, sharingTablesIn } from './shared-rows';
import { keysOf } from './unique-keys';

function mistakeIn(owner: OwnerColumn, table: Table, input: FilterInput): string | undefined {
  const { call, catalog } = input;
  const column = ownerColumnOf(owner, table, input);
  const names = namesOfColumn(owner, table, input);
  if (!column)
    return names.some((name) => catalog.mayHide(table, name))
      ? undefined
      : `has no tenant column (${names.join(', ')}). A table that is the same for all goes in sharedTables`;
  if (isExempt(table, call.settings.sharedTables, call, catalog))
    return 'sharedTables leaves open for every tenant to write. Take it out of one of the two options';
  if (call.mapping.isNestedSet(table))
    return 'is a nested set, and so is numbered within one tenant. Use a closure table or a materialized path';
  const isNull = markOf(table, column, input) === null;
  if (isNull && !column.nullable && !table.isView)
    return `takes no NULL in "${column.name}". Make the column nullable, or set tenant.sharedRows.value`;
  const keys = table.foreignKeys === 'unknown' ? [] : table.foreignKeys;
  const isCleared = keys.some(
    (key) => key.isCleared && key.columns.some((text) => catalog.isColumn(column, { text, quoted: true })),
  );
  return isCleared && (isNull || column.fallback !== undefined)
    ? `has SET NULL or SET DEFAULT in a key on "${column.name}". That would show a deleted tenant's rows to all. Use CASCADE or RESTRICT`
    : undefined;
}

/** Why `tenant.sharedRows` does not fit the tables. Unless those are all that there will be, a name may be another's. */
export function sharedRowMistakeOf(
  owner: OwnerColumn,
  tables: readonly Table[],
  input: FilterInput,
  areAll: boolean,
): string | undefined {
  const { call, catalog } = input;
  const mistakeOf = (target: TableTarget): string | undefined => {
    const named = tables.filter((table) => isExempt(table, [target], call, catalog));
    if (named.length > 0) return named.map((table) => mistakeIn(owner, table, input)).find(Boolean);
    return !areAll || isLogicalName(target, call) || call.mapping.existsAnywhere(target)
      ? undefined
      : 'is no table or entity of a guarded data source. Correct it';
  };
  for (const target of sharingTablesIn(call.settings)) {
    const mistake = mistakeOf(target);
    if (mistake) return `Option tenant.sharedRows.tables names "${describeTarget(target)}", which ${mistake}.`;
  }
  return undefined;
}

export function sharedRowWarningsOf(owner: OwnerColumn, tables: readonly Table[], input: FilterInput): Warning[] {
  if (sharingTablesIn(input.call.settings).length === 0) return [];
  const found = tables.flatMap((table) => {
    const column = table.ancestors.length === 0 ? ownerColumnOf(owner, table, input) : undefined;
    if (!column || markOf(table, column, input) === undefined) return [];
    const keys = keysOf(table, column.name, input);
    return keys.within.length + keys.across.length > 0 ? { label: input.catalog.labelOf(table), ...keys } : [];
  });
  const about = (which: 'within' | 'across', effect: string): string[] => {
    const keys = found.flatMap((each) => each[which].map((key) => `${each.label} (${key})`));
    return keys.length > 0 ? [`Under ${listed(keys.sort())}, ${effect}`] : [];
  };
  const message = [
    "A tenant's row can collide with a shared one.",
    ...about('within', "it can have a shared row's values, and a lookup by them then finds both. Look first."),
    ...about('across', "a shared row's values are taken for all, and a tenant's keep a new shared row out."),
  ].join(' ');
  return found.length > 0
    ? [{ kind: 'sharedRowCollision', tables: found.map(({ label }) => label).sort(), message }]
    : [];
}
