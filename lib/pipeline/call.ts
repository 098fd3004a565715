import type { Catalog } from '../catalog/catalog';
import type { ForeignKey, Table, TableName } from '../catalog/table';
import type { Context } from '../context/context';
import type { TableTarget } from '../context/table-target';
import type { Settings } from '../options/schema';
import type { Listeners } from './events';
import type { Model } from './model';
import type { QueueSlot } from './queue-slot';
import type { Runner } from './runner';
import type { Runtime } from './runtime';

/** A key that the ORM knows of, whether or not the database has a constraint for it. */
export interface Relation extends ForeignKey {
  /** That of the table which has the key, if the entity names one. */
  readonly schema?: string;
  /** The table is a tree's closure, which the ORM fills by itself. */
  readonly isClosure: boolean;
}

/** The columns of a table that the ORM fills or compares by itself. */
export interface ColumnRoles {
  readonly discriminators: readonly string[];
  /** A materialized path, or the bounds of a nested set. */
  readonly tree: readonly string[];
  readonly generatedUuids: readonly string[];
  /** The version and the time, which every update sets. */
  readonly upkeep: readonly string[];
  /** The primary key, if the ORM writes a list of its values with OR. */
  readonly idsListedByOr: readonly string[];
}

/** What the ORM's metadata adds to the catalog. */
export interface Mapping {
  /** The table of an entity, or of an entity's name; undefined if this data source has no such entity. */
  tablePathOf(target: TableTarget): string | undefined;
  /** The entity that is this class or schema, or has this name. */
  modelOf(target: TableTarget): Model | undefined;
  /** The entities of a table, the base first. */
  modelsOf(table: TableName): readonly Model[];
  softDeleteColumnsOf(table: TableName): readonly string[];
  columnRolesOf(table: TableName): ColumnRoles;
  isNestedSet(table: TableName): boolean;
  relationsOf(table: TableName): readonly Relation[];
  /** Whether any attached data source has the entity or table. */
  existsAnywhere(target: TableTarget): boolean;
  /** Whether a table of any attached data source has such a column, or may have. */
  isColumnAnywhere(name: string): boolean;
  /** Whether this data source has a table of that name, in any schema. */
  isTableName(name: string): boolean;
  /** What an entity's transformer makes of an id for a binary column, if there is one that takes it. */
  bytesOf(table: TableName, column: string, id: string): Uint8Array | undefined;
  /** A time as the ORM would bind it. */
  timeParameter(time: Date): unknown;
}

/** The circumstances of one statement, read once on entry. */
export interface Call extends Context {
  readonly runtime: Runtime;
  readonly settings: Settings;
  readonly listeners: Listeners;
  /** The one that was made for those settings. */
  readonly runner: Runner;
  readonly mapping: Mapping;
  /** Of the span that was active when the statement was made. */
  readonly traceparent?: string;
  /** Its place on the connection, once it has taken one. */
  slot: QueueSlot | undefined;
  /** How long it has waited for that, if it has a limit on its time. */
  waitedMs: number;
  readonly isStream?: boolean;
  /** The statement is explained, and not sent. */
  readonly isDry?: boolean;
  /** It is no one's, and asks what would hold for a table if every condition on the caller were met. */
  readonly isSurvey?: boolean;
  /** A feature has derived it from the caller's statement, which has been judged, and bounds its rows itself. */
  readonly isDerived?: boolean;
  /** For a statement that an interceptor may send on more than once: is shown the rows that it has chosen. */
  onChosen?: (rows: unknown) => void;
  /** The logical name of each physical table that a feature has put in. */
  readonly logicalNames?: ReadonlyMap<string, string>;
}

/** How a list names the table, if it does: with its schema, or by its name alone. */
function mentionOf(
  table: Table,
  targets: readonly TableTarget[],
  call: Call,
  catalog: Catalog,
): 'exact' | 'bare' | undefined {
  const logicalName = call.logicalNames?.get(table.name);
  const names = targets.flatMap((target) => {
    const isName = typeof target === 'string' && (catalog.isCalled(table, target) || call.mapping.isTableName(target));
    const name = (isName ? undefined : call.mapping.tablePathOf(target)) ?? target;
    return typeof name === 'string' && (catalog.isCalled(table, name) || name === logicalName) ? name : [];
  });
  const isExact = names.some((name) => name !== logicalName && name.length > table.name.length);
  return isExact ? 'exact' : names.length > 0 ? 'bare' : undefined;
}

/** For a list that adds a rule: a name without a schema stands for that table in every schema. */
export function isListed(table: Table, targets: readonly TableTarget[], call: Call, catalog: Catalog): boolean {
  return mentionOf(table, targets, call, catalog) !== undefined;
}

/** For a list that lifts a rule: a name without a schema stands for the table that a statement would get by it, if any. */
export function isExempt(table: Table, targets: readonly TableTarget[], call: Call, catalog: Catalog): boolean {
  const mention = mentionOf(table, targets, call, catalog);
  return mention === 'exact' || (mention === 'bare' && !catalog.isShadowed(table));
}

const serials = new WeakMap<object, number>();
let lastSerial = 0;

/** A short stand-in for a decorator's options in a plan's key. */
export function serialOf(options: object | undefined): number {
  if (!options) return 0;
  if (!serials.has(options)) serials.set(options, ++lastSerial);
  return serials.get(options) as number;
}
