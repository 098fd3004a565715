import { configuredColumn, findsAnyRow, type Table } from '../../catalog/table';
import type { Warning } from '../../pipeline/events';
import { listed } from '../../support/log';
import { entryFor, ownerColumnsIn } from '../row-filter/isolation-columns';
import type { Protection } from '../row-filter/protection';
import type { FilterInput } from '../row-filter/row-filter';
import { Inheritance } from './inheritance';
import { describeKey, isIndexed, type Key } from './keys';
import { isOptional } from './link-filters';

interface Owned {
  readonly label: string;
  readonly keys: readonly Key[];
}

function severalOwners(tables: readonly Owned[]): Warning {
  const [{ label, keys }] = tables;
  const all = tables.map((each) => `${each.label} ${each.keys.map(describeKey).join(' ')}`);
  const message =
    `These tables have several owning keys: ${listed(all, '; ')}. A row is visible only with all of its parents, so ` +
    "one that @SkipTenant() has pointed at two tenants' rows is visible to nobody. Choose, as in " +
    `foreignKeys: { parents: { ${label}: ['${keys[0].columns[0].name}'] } }, or list every key there to keep them all.`;
  return { kind: 'severalOwners', tables: tables.map((each) => each.label), message };
}

function scannedWhole(tables: readonly Owned[]): Warning {
  const labels = tables.map(({ label }) => label);
  const message =
    `A list of these tables tests every tenant's rows, as all their owning keys are optional: ${listed(labels)}. ` +
    "Give each a primary key, and each key an index and the type of its parent's column.";
  return { kind: 'scannedWhole', tables: labels, message };
}

export function ownerWarningsOf(tables: readonly Table[], { input }: Protection): Warning[] {
  const { foreignKeys } = input.call.settings;
  if (!foreignKeys?.inherit) return [];
  const inheritance = Inheritance.of(input);
  const owned = tables
    .flatMap((table) => {
      const { links, owners, listing } = inheritance.inheritedBy(table);
      const keys = links.map(({ key }) => key).filter(({ isOfSome, isClosure }) => !isOfSome && !isClosure);
      if (keys.length < 2) return [];
      const isScanned = !listing && owners.length > 0 && owners.every((key) => isOptional(key, owners));
      const isChosen = entryFor(table, foreignKeys.parents, input) !== undefined;
      return { label: input.catalog.labelOf(table), keys, isScanned, isChosen };
    })
    .sort((a, b) => (a.label < b.label ? -1 : 1));
  const [open, scanned] = [owned.filter(({ isChosen }) => !isChosen), owned.filter(({ isScanned }) => isScanned)];
  return [...(open.length > 0 ? [severalOwners(open)] : []), ...(scanned.length > 0 ? [scannedWhole(scanned)] : [])];
}

/** A row that loses its tenant's parent, and keeps a shared one, would be shown to every tenant. */
export function ownerMistakeOf(tables: readonly Table[], input: FilterInput): string | undefined {
  const sharesRows = ownerColumnsIn(input.call).some((column) => column.sharesRows(input.call, () => tables));
  if (!input.call.settings.foreignKeys?.inherit || !sharesRows) return undefined;
  for (const table of tables) {
    const { policies, groups } = Inheritance.of(input).inheritedBy(table).sharing;
    const group = groups[policies.indexOf('tenant')] ?? [];
    const cleared = group.find(
      ({ key }) => key.isCleared && group.some((other) => other.key !== key && other.parent.sharesRows),
    );
    if (cleared) {
      return (
        `The key ${describeKey(cleared.key)} of "${input.catalog.labelOf(table)}" has SET NULL or SET DEFAULT. A row ` +
        "that it leaves with shared parents alone would be every tenant's. Use CASCADE or RESTRICT, or pick the " +
        'owning key in foreignKeys.parents.'
      );
    }
  }
  return undefined;
}

/** Whether `parents` names the table or its owner, which is shared all the same. */
export function hasSharedOwner(table: Table, protection: Protection): boolean {
  const { input } = protection;
  const { foreignKeys } = input.call.settings;
  const owning = (foreignKeys?.inherit && entryFor(table, foreignKeys.parents, input)) || [];
  if (owning.length === 0 || protection.isShared(table)) return owning.length > 0;
  const columns = owning.map((name) => configuredColumn(table, name));
  return Inheritance.of(input)
    .keys.of(table)
    .some(
      (key) => key.columns.every((each) => columns.includes(each)) && key.parent && protection.isShared(key.parent),
    );
}

/** What the report says of the keys that own a table, or would. */
export function ownerReportOf(table: Table, input: FilterInput): Record<string, string[]> {
  const [inheritance, label] = [Inheritance.of(input), input.catalog.labelOf(table)];
  const keys = inheritance.inheritedBy(table).links.map(({ key }) => key);
  if (!input.call.settings.foreignKeys?.inherit) return { wouldInherit: keys.length > 0 ? [label] : [] };
  const searchable = { ...table, indexes: table.indexes.filter(findsAnyRow) };
  return {
    inherited: keys.map((key) => inheritance.pathOf(key)),
    missingKeyIndex: keys
      .filter((key) => !isIndexed({ ...key, table: searchable }))
      .map((key) => `${label} ${describeKey(key)}`),
  };
}
