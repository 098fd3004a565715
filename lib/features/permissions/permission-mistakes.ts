import type { Table } from '../../catalog/table';
import { describeTarget } from '../../context/table-target';
import type { Warning } from '../../pipeline/events';
import { Inheritance } from '../foreign-keys/inheritance';
import { entryFor } from '../row-filter/isolation-columns';
import type { Protection } from '../row-filter/protection';
import { type FilterInput, warningAbout } from '../row-filter/row-filter';
import { isLogicalName } from '../table-names/table-names.feature';

export function permissionMistakeOf(
  _tables: readonly Table[],
  { call }: FilterInput,
  areAll: boolean,
): string | undefined {
  const { settings, mapping } = call;
  const unknown = settings.permissions?.tables.find(
    (target) => !mapping.existsAnywhere(target) && !isLogicalName(describeTarget(target), call),
  );
  return areAll && unknown
    ? `Option permissions.tables names "${describeTarget(unknown)}", which is no table or entity of a guarded data source. Correct it.`
    : undefined;
}

/** The tables that point at one under permissions, and that anyone in the tenant can read and change all the same. */
export function permissionWarningsOf(
  tables: readonly Table[],
  protection: Protection,
  hasRules: (table: Table, input: FilterInput) => boolean,
): Warning[] {
  const { input } = protection;
  const { keys } = Inheritance.of(input);
  const { parents = {} } = input.call.settings.foreignKeys ?? {};
  const open = tables.filter(
    (table) =>
      !protection.isShared(table) &&
      entryFor(table, parents, input) === undefined &&
      keys.of(table).some(({ parent, isClosure }) => parent && !isClosure && hasRules(parent, input)) &&
      !protection.filtersOf(table).includes('permissions'),
  );
  const describe = (list: string): string =>
    `These tables point at one under permissions, but are not under them: ${list}. List each in permissions.tables, or ` +
    'have it follow its key with foreignKeys.inherit and foreignKeys.parents. An empty list there says that it stays open.';
  return warningAbout('permissionsNotInherited', open, input.catalog, describe);
}
