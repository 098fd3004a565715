import {
  type Column,
  type ForeignKey,
  isOneOf,
  primaryKeyOf,
  type Table,
  type TableName,
  uniqueKeysOf,
} from '../../catalog/table';
import type { Relation } from '../../pipeline/call';
import { oncePer } from '../../sql/lookups';
import { exactPath } from '../../sql/names';
import { DataGuardError } from '../../support/data-guard.error';
import type { FilterInput } from '../row-filter/row-filter';
import { areAlike } from './key-comparison';
import type { ParentNames } from './parent-names';
import { type Pin, shows } from './postgres-inherits';

export interface Key {
  readonly table: Table;
  readonly columns: readonly Column[];
  readonly parentName: string;
  /** Undefined if the catalog does not describe it, or its side of the key, to this connection. */
  readonly parent: Table | undefined;
  readonly parentColumns: readonly Column[];
  /** Its columns point at one of several tables, and nothing tells which. */
  readonly isPolymorphic: boolean;
  readonly isClosure: boolean;
  readonly isConstraint: boolean;
  readonly isDeferrable: boolean;
  readonly isCleared: boolean;
  /** Set where the constraint binds the rows of only some of the table's family. */
  readonly binds?: readonly TableName[];
  /** It is a further key of those rows, and none of the others. */
  readonly isOfSome?: boolean;
  /** Where tables INHERIT the parent: `only` if every row points at its own rows, and else those that are known to. */
  readonly pins?: 'only' | readonly Pin[];
}

export const describeKey = ({ columns }: Key): string => `(${columns.map(({ name }) => name).join(', ')})`;

export function keysNotKnown(table: Table, key?: Key): DataGuardError {
  const problem = key
    ? `the table "${key.parentName}", which its key ${describeKey(key)} points at. Create that or grant SELECT on it`
    : 'its foreign keys. Grant SELECT on the whole table';
  return new DataGuardError(
    'TABLE_NOT_KNOWN',
    `"${table.name}" cannot be guarded, as this connection is not shown ${problem}, or list it in sharedTables.`,
  );
}

/** Whether a key can match several rows, which may then be of different tenants. */
export function isAmbiguous({ columns, parent, parentColumns, pins }: Key): boolean {
  const names = parentColumns.map(({ name }) => name);
  const isUnique =
    parent && uniqueKeysOf(parent, pins === 'only').some((key) => key.every((name) => names.includes(name)));
  return !isUnique || columns.some((column, at) => !areAlike(column, parentColumns[at]));
}

export function isIndexed({ table, columns }: Key): boolean {
  const isPart = (name: string): boolean => columns.some((column) => column.name === name);
  return table.indexes.some((index) => index.columns.slice(0, columns.length).every(isPart));
}

const isOnSameColumns = (one: Key, other: Key): boolean => describeKey(one) === describeKey(other);

/** Whether the key, with its pins, covers the other: that points at the same parent, or at one of its child tables. */
const covers = (key: Key, other: Key): boolean =>
  isOnSameColumns(key, other) &&
  key.parent !== undefined &&
  shows(key.parent, other.parent) &&
  key.parentColumns.every(({ name }, at) => name === other.parentColumns[at].name);

function withPins(key: Key, constraints: readonly Key[]): Key {
  if (!key.parent?.hasHeirs) return key;
  // Each partition may have a constraint of its own, where their table has only a relation.
  const bindsAll = (each: Key): boolean =>
    each.isConstraint && !each.binds && each.parent === key.parent && covers(key, each);
  if ([key, ...constraints].some(bindsAll)) return { ...key, pins: 'only' };
  const pins = constraints.flatMap((other): Pin[] =>
    other.isConstraint && other.binds?.length && covers(key, other)
      ? [{ from: other.binds, to: other.parent as Table }]
      : [],
  );
  return { ...key, pins };
}

/** Finds the keys of tables, in the catalog and in the ORM's relations. */
export class Keys {
  readonly of = oncePer((table: Table): readonly Key[] => this.find(table));

  constructor(
    private readonly input: FilterInput,
    private readonly names: ParentNames,
  ) {}

  private find(table: Table): Key[] {
    const logical = this.names.logicalNameOf(table.name);
    const template = logical === undefined ? undefined : this.input.catalog.find(exactPath(table.schema, logical));
    const relations = this.relationsOf(table, logical);
    const constraintsOf = (each?: Table): readonly ForeignKey[] =>
      !each || each.foreignKeys === 'unknown' ? [] : each.foreignKeys;
    const resolved = (account: readonly ForeignKey[], areConstraints: boolean): Key[] =>
      account.flatMap((key) => this.resolve(table, key, areConstraints) ?? []);
    const [own, ofParts] = [resolved(constraintsOf(table), true), resolved(table.foreignKeysOfParts, true)];
    // A child table's own key to a child table of the parent takes the place of the one that it has from its ancestor.
    const isReplaced = (key: Key): boolean =>
      key.binds !== undefined &&
      own.some((other) => other !== key && other.isConstraint && !other.binds && covers(key, other));
    const keys: Key[] = [];
    // Of two accounts of the same columns, the earlier counts.
    const accounts = [
      own.filter((key) => !isReplaced(key)),
      resolved(constraintsOf(template), false),
      resolved(relations, false),
      ofParts,
    ];
    for (const [rank, account] of accounts.entries()) {
      const taken = keys.map(describeKey);
      const textOf = (key: Key): string => [describeKey(key), key.parent?.schema, key.parentName].join();
      const distinct = [...new Map(account.map((key) => [textOf(key), key])).values()];
      for (const key of distinct.filter((each) => !taken.includes(describeKey(each)))) {
        const isPolymorphic = rank > 1 && distinct.some((other) => other !== key && isOnSameColumns(other, key));
        keys.push({ ...key, isPolymorphic, isClosure: relations.some(({ isClosure }) => isClosure) });
      }
    }
    const further = table.hasHeirs
      ? ofParts.filter((key) => key.parent && !keys.some((other) => covers(other, key)))
      : [];
    return [...keys, ...further.map((key) => ({ ...key, isOfSome: true }))].map((key) =>
      withPins(key, [...own, ...ofParts]),
    );
  }

  /** The table's own, and those of its ancestors. */
  private relationsOf(table: Table, logical = table.name): Relation[] {
    const { call, catalog } = this.input;
    return [table, ...table.ancestors].flatMap((owner) =>
      call.mapping.relationsOf(owner === table ? { ...table, name: logical } : owner).flatMap((relation) => {
        const home = catalog.find(exactPath(...[relation.schema ?? []].flat(), owner.name));
        if (home && isOneOf(home, [owner])) return relation;
        // A schema that is a copy of the entities' own, as for one tenant, has its own parents.
        const isLocal = relation.parent.at(-2)?.text === relation.schema;
        const parent = [...exactPath(owner.schema), ...relation.parent.slice(-1)];
        return isLocal && catalog.find(this.names.physicalPathOf(parent)) ? { ...relation, parent } : [];
      }),
    );
  }

  /** Undefined for a key whose columns the table lacks, as before a migration. */
  private resolve(table: Table, key: ForeignKey, isDeclared: boolean): Key | undefined {
    const { catalog } = this.input;
    const columnsOf = (of: Table, names: readonly string[]): Column[] =>
      names.flatMap((text) => catalog.column(of, { text, quoted: true }) ?? []);
    const columns = columnsOf(table, key.columns);
    if (columns.length < key.columns.length) return undefined;
    const path = this.names.physicalPathOf(key.parent);
    const found = catalog.suspect(path);
    const parentColumns = found
      ? columnsOf(found, key.parentColumns.length > 0 ? key.parentColumns : (primaryKeyOf(found) ?? []))
      : [];
    const parent = parentColumns.length === columns.length ? found : undefined;
    const parentName = found?.name ?? path[path.length - 1].text;
    // Under `tableNames` the parent may be another table than the constraint's.
    const isConstraint = isDeclared && path.at(-1)?.text === key.parent.at(-1)?.text;
    const { binds, isDeferrable = false, isCleared = false } = key;
    const plain = { isPolymorphic: false, isClosure: false };
    return {
      table,
      columns,
      parentName,
      parent,
      parentColumns,
      isConstraint,
      isDeferrable,
      isCleared,
      binds,
      ...plain,
    };
  }
}

/** Whether the table may have keys that `Keys` does not find. */
export const hidesKeys = ({ foreignKeys, hiddenColumns }: Table): boolean =>
  foreignKeys === 'unknown' || hiddenColumns.length > 0;
