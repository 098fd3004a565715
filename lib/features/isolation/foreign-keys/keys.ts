import { type Column, type ForeignKey, primaryKeyOf, type Table } from '../../../catalog/table';
import type { Relation } from '../../../pipeline/call';
import { exactPath } from '../../../sql/names';
import { DataGuardError } from '../../../support/data-guard.error';
import type { PolicyInput } from '../rows/policy';
import type { ParentNames } from './parent-names';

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
export function isAmbiguous({ columns, parent, parentColumns }: Key): boolean {
  const names = parentColumns.map(({ name }) => name);
  const isUnique = parent?.indexes.some((index) => index.unique && index.columns.every((name) => names.includes(name)));
  return !isUnique || columns.some(({ family }, at) => family !== parentColumns[at].family);
}

/** Finds the keys of tables, in the catalog and in the ORM's relations. */
export class Keys {
  private readonly known = new Map<Table, readonly Key[]>();

  constructor(
    private readonly input: PolicyInput,
    private readonly names: ParentNames,
  ) {}

  of(table: Table): readonly Key[] {
    const keys = this.known.get(table) ?? this.find(table);
    this.known.set(table, keys);
    return keys;
  }

  private find(table: Table): Key[] {
    const logical = this.names.logicalNameOf(table.name);
    const template = logical === undefined ? undefined : this.input.catalog.find(exactPath(table.schema, logical));
    const relations = this.relationsOf(table, logical);
    const constraintsOf = (each?: Table): readonly ForeignKey[] =>
      !each || each.foreignKeys === 'unknown' ? [] : each.foreignKeys;
    const keys: Key[] = [];
    // Of two accounts of the same columns, the earlier counts.
    const accounts = [constraintsOf(table), constraintsOf(template), relations, table.foreignKeysOfParts];
    for (const [rank, account] of accounts.entries()) {
      const taken = keys.map(describeKey);
      const resolved = account.flatMap((key) => this.resolve(table, key) ?? []);
      const textOf = (key: Key): string => [describeKey(key), key.parent?.schema, key.parentName].join();
      const distinct = [...new Map(resolved.map((key) => [textOf(key), key])).values()];
      for (const key of distinct.filter((each) => !taken.includes(describeKey(each)))) {
        const isPolymorphic =
          rank > 1 && distinct.some((other) => other !== key && describeKey(other) === describeKey(key));
        keys.push({ ...key, isPolymorphic, isClosure: relations.some(({ isClosure }) => isClosure) });
      }
    }
    return keys;
  }

  private relationsOf(table: Table, logical = table.name): Relation[] {
    const { call, catalog } = this.input;
    const isOnPath = catalog.find(exactPath(table.name)) === table;
    return [logical, ...table.ancestors].flatMap((name) =>
      call.mapping.relationsOf(name).flatMap((relation) => {
        const isItself =
          relation.schema === undefined ? isOnPath : catalog.isCalled({ ...table, name }, `${relation.schema}.${name}`);
        if (isItself || name !== logical) return relation;
        // A schema that is a copy of the entities' own, as for one tenant, has its own parents.
        const isLocal = relation.parent.at(-2)?.text === relation.schema;
        const parent = [...exactPath(table.schema), ...relation.parent.slice(-1)];
        return isLocal && catalog.find(this.names.physicalPathOf(parent)) ? { ...relation, parent } : [];
      }),
    );
  }

  /** Undefined for a key whose columns the table lacks, as before a migration. */
  private resolve(table: Table, key: ForeignKey): Key | undefined {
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
    return { table, columns, parentName, parent, parentColumns, isPolymorphic: false, isClosure: false };
  }
}

/** Whether the table may have keys that `Keys` does not find. */
export const hidesKeys = ({ foreignKeys, hiddenColumns }: Table): boolean =>
  foreignKeys === 'unknown' || hiddenColumns.length > 0;
