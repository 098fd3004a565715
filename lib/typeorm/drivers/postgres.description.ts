import {
  ANY_CALL,
  type Column,
  type ColumnFamily,
  emptyTable,
  type ForeignKey,
  type Index,
  type Table,
  type TableName,
} from '../../catalog/table';
import type { Dialect } from '../../sql/dialect';
import { exactPath, type Path } from '../../sql/names';
import { postgresCapacity } from './capacities';
import { makesUuid, readIndex } from './catalog-reader';

type Named = [quotedSchema: string, name: string, kind: string];

type Key = [
  columns: string[],
  parent: Named,
  parentColumns: string[],
  isDeferrable: boolean,
  hasPeriod: boolean,
  isCleared: boolean,
];

/** The table itself, or one that inherits from it. */
type Member = [
  Named,
  isSelf: boolean,
  columns: string[] | null,
  hasTriggers: boolean | null,
  cascadesTo: Named[] | null,
  hasSeveralParents: boolean,
  keys: Key[],
];

/** What the server says of one table. */
export interface Described {
  kind: string;
  isPartition: boolean;
  isLockable: boolean | null;
  columns: [
    name: string,
    type: string,
    category: string,
    isUuid: boolean,
    nullable: boolean,
    modifier: number,
    at: number,
    declaredType: string | null,
    identity: string,
    isComputed: boolean,
    definition: string | null,
    base: [type: string, declaredType: string] | null,
    collation: [id: string, name: string, isDeterministic: boolean] | null,
  ][];
  latestColumns: string[] | null;
  indexes: [
    id: string,
    unique: boolean,
    primary: boolean,
    columns: number[],
    isImmediate: boolean,
    collations: string[],
    operatorClasses: string[],
    isValid: boolean,
    isPartial: boolean,
    definition: string | null,
    operators: string[][] | null,
    excludesBy: string[] | null,
  ][];
  sources: Named[] | null;
  columnsRead: string[] | null;
  callsRoutine: boolean | null;
  ancestors: [Named, keys: Key[]][];
  family: Member[];
}

const FAMILIES: Readonly<Record<string, ColumnFamily>> = { N: 'integer', S: 'text', E: 'enum', D: 'time' };

export const isSystemSchema = (schema: string): boolean => schema === 'information_schema' || schema.startsWith('pg_');

/** A view also depends on the sequences, types and system tables that it names. */
function tableNames(named: readonly Named[]): TableName[] {
  return named.flatMap(([quoted, name, kind]) => {
    const schema = quoted.startsWith('"') ? quoted.slice(1, -1).replaceAll('""', '"') : quoted;
    return 'rpvmf'.includes(kind) && !isSystemSchema(schema) ? { schema, name } : [];
  });
}

const pathsOf = (named: readonly Named[]): Path[] =>
  tableNames(named).map(({ schema, name }) => exactPath(schema, name));

/** Each key once, with the members that have it. A partitioned table's keys bind all its partitions. */
function keysOf({
  kind,
  isPartition,
  ancestors,
  family,
}: Described): Pick<Table, 'foreignKeys' | 'foreignKeysOfParts'> {
  const found = new Map<string, { key: Key; members: Named[]; isOwn: boolean; bindsAll: boolean }>();
  const note = (key: Key, member: Named | undefined, isOwn: boolean, bindsAll: boolean): void => {
    const text = JSON.stringify(key.slice(0, 3));
    const entry = found.get(text) ?? { key, members: [], isOwn, bindsAll };
    if (member) entry.members.push(member);
    found.set(text, entry);
  };
  const self = family.find(([, isSelf]) => isSelf) as Member;
  for (const key of self[6]) note(key, self[0], true, kind === 'p');
  for (const key of ancestors.flatMap(([, keys]) => keys)) note(key, undefined, true, isPartition);
  for (const member of family) for (const key of member === self ? [] : member[6]) note(key, member[0], false, false);

  const holders = family.filter(([[, , kind]]) => kind !== 'p').length;
  const listed = (own: boolean): ForeignKey[] =>
    [...found.values()].flatMap(({ key, members, isOwn, bindsAll }) => {
      const [columns, named, parentColumns, isDeferrable, hasPeriod, isCleared] = key;
      const isWhole = bindsAll || members.filter(([, , kind]) => kind !== 'p').length === holders;
      // A period need only be covered by those of the parent's rows.
      const end = hasPeriod ? -1 : undefined;
      return pathsOf(isOwn === own ? [named] : []).map((parent) => ({
        columns: columns.slice(0, end),
        parent,
        parentColumns: parentColumns.slice(0, end),
        isDeferrable,
        isCleared,
        binds: isWhole ? undefined : tableNames(members),
      }));
    });
  return { foreignKeys: listed(true), foreignKeysOfParts: listed(false) };
}

/** Objects from here on were made after initdb. */
const FIRST_USER_ID = 16_384;

function indexesOf({ indexes, columns }: Described, dialect: Dialect): Index[] {
  return indexes.map(([name, unique, primary, numbers, isImmediate, collations, classes, ...rest]) => {
    const [isValid, isPartial, definition, operators, excludesBy] = rest;
    const parts = numbers.map((number) => columns.find((column) => column[6] === number));
    const comparesAlike = parts.every((column, at) => {
      const [id, , isDeterministic = true] = column?.[12] ?? [];
      // Such as citext, under the operators of text.
      const hasOwnEquality = column?.[2] === 'S' && (column[11]?.[0] ?? column[1]).includes('.');
      return (isDeterministic || id === collations[at]) && !(hasOwnEquality && Number(classes[at]) < FIRST_USER_ID);
    });
    const { places, where } = readIndex(definition, dialect);
    return {
      name,
      unique,
      primary,
      columns: parts.map((column) => column?.[0] ?? ''),
      identifies: unique && isImmediate && isValid && !isPartial && comparesAlike,
      expressions: numbers.includes(0) ? places : undefined,
      where: isPartial ? where : undefined,
      // An extension's functions can bring an index condition with them, as PostGIS's do for the index that has `&&`.
      operators: operators?.map((names) => (names.includes('&&') ? [...names, ANY_CALL] : names)),
      excludesBy: excludesBy ?? undefined,
      isUnused: !isValid,
    };
  });
}

export function tableOf(name: TableName, described: Described, dialect: Dialect): Table {
  const { kind, family } = described;
  const columns = described.columns.map(([name, type, category, isUuid, nullable, modifier, , ...rest]): Column => {
    const [declaredType, numbering, isComputed, definition, base, collation] = rest;
    const family = isUuid ? 'uuid' : type === 'bytea' ? 'binary' : (FAMILIES[category] ?? 'other');
    const precision = family === 'time' && modifier >= 0 ? modifier : undefined;
    const isSerial = numbering === 'd' || definition?.startsWith('nextval(');
    return {
      name,
      type,
      family,
      nullable,
      precision,
      positional: true,
      declaredType: declaredType ?? type,
      baseType: base?.[0],
      capacity: postgresCapacity(base?.[1] ?? declaredType ?? type),
      collation: collation?.[1],
      fallback: isComputed ? undefined : (definition ?? undefined),
      generatesUuid: makesUuid(definition),
      expression: isComputed ? (definition ?? '') : undefined,
      identity: numbering === 'a' ? 'always' : isSerial ? 'byDefault' : undefined,
    };
  });
  const isNew = (name: string): boolean => !columns.some((column) => column.name === name);
  const descendants = (standsAlone: boolean): Named[] =>
    family
      .filter(
        ([, isSelf, own, , , hasSeveralParents]) =>
          !isSelf && (hasSeveralParents || (own ?? []).some(isNew)) === standsAlone,
      )
      .map(([named]) => named);
  const cascadesTo = new Map(family.flatMap((member) => member[4] ?? []).map((named) => [named.join(), named]));
  return {
    ...emptyTable(name, kind === 'v' || kind === 'm'),
    isSequence: kind === 'S',
    isLockable: described.isLockable === true,
    columns,
    hiddenColumns: described.latestColumns?.filter(isNew) ?? [],
    indexes: indexesOf(described, dialect),
    mayHaveTriggers: family.some(([, , , hasTriggers]) => hasTriggers),
    shows: pathsOf([...(described.sources ?? []), ...descendants(true)]),
    columnsRead: described.columnsRead?.map((each) => each.toLowerCase()),
    mayCallRoutine: described.callsRoutine === true,
    parts: tableNames(descendants(false)),
    hasHeirs: kind !== 'p' && family.length > 1,
    ancestors: tableNames(described.ancestors.map(([named]) => named)),
    ...keysOf(described),
    cascadesTo: pathsOf([...cascadesTo.values()]),
  };
}
