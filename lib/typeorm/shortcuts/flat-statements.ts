import type { DataSource, Driver, EntityMetadata, ObjectLiteral } from 'typeorm';
import type { ColumnMetadata } from '../entities/properties';
import { versionOf } from './entity-version';

/** A statement in which each value is one parameter. */
export interface Flat {
  /** Holds all that its text depends on. */
  readonly key: string;
  readonly values: readonly unknown[];
}

/** It inherits nothing that TypeORM would read. */
export const isLiteral = (value: unknown): value is ObjectLiteral =>
  typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;

const isScalar = (value: unknown): boolean =>
  typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean';

/** A transformer is the application's code, which may give SQL. A spatial value is put in a function. */
function isFlat(column: ColumnMetadata | undefined, driver: Driver): column is ColumnMetadata {
  if (!column || column.transformer || column.embeddedMetadata || column.isDiscriminator) return false;
  return (!column.referencedColumn || Boolean(column.relationMetadata)) && !driver.spatialTypes.includes(column.type);
}

function placeOf({ columns }: EntityMetadata, property: string): number {
  return columns.findIndex(({ propertyPath }) => propertyPath === property);
}

/** For an id, or for columns that equal a text, a number or a boolean. */
export function flatCriteria(
  metadata: EntityMetadata,
  { driver, options }: DataSource,
  criteria: unknown,
): Flat | undefined {
  let key = options.isolateWhereStatements ? '(' : '';
  if (typeof criteria === 'number' || (typeof criteria === 'string' && criteria !== '')) {
    const [id] = metadata.primaryColumns;
    const isPlain = metadata.primaryColumns.length === 1 && isFlat(id, driver) && !id.relationMetadata;
    return isPlain ? { key: `${key}id`, values: [id.getEntityValue(metadata.ensureEntityIdMap(criteria))] } : undefined;
  }
  if (!isLiteral(criteria)) return undefined;
  const values = [];
  for (const property of Object.keys(criteria)) {
    const [at, value] = [placeOf(metadata, property), criteria[property] as unknown];
    if (!isScalar(value) || !isFlat(metadata.columns[at], driver)) return undefined;
    key += `${at} `;
    values.push(value);
  }
  return values.length > 0 ? { key, values } : undefined;
}

/** A virtual column's `query()` and an entity's `orderBy` may be the application's code, and read the request. */
export function flatLookup(metadata: EntityMetadata, dataSource: DataSource, criteria: unknown): Flat | undefined {
  const { columns, deleteDateColumn, eagerRelations, orderBy, name, tablePath } = metadata;
  const isPlain = eagerRelations.length === 0 && !orderBy && !columns.some(({ query }) => query);
  const where = isPlain ? flatCriteria(metadata, dataSource, criteria) : undefined;
  if (!where) return undefined;
  const { driver } = dataSource;
  const { legacySpatialSupport } = driver.options as { legacySpatialSupport?: boolean };
  const options = `${legacySpatialSupport ? 1 : 0}${driver.maxAliasLength}`;
  const deleted = deleteDateColumn ? columns.indexOf(deleteDateColumn) : '';
  return {
    key: `l${versionOf(metadata)} ${where.key},${deleted},${options},${name.length},${name}${tablePath}`,
    values: where.values,
  };
}

export function flatUpdate(
  metadata: EntityMetadata,
  driver: Driver,
  changes: ObjectLiteral,
  where: Flat,
): Flat | undefined {
  const { columns, versionColumn, updateDateColumn, tablePath } = metadata;
  let key = `u${versionOf(metadata)}`;
  const values = [];
  for (const property in changes) {
    const value: unknown = changes[property];
    if (value === undefined) continue;
    const at = placeOf(metadata, property);
    const column = columns[at];
    if (!isFlat(column, driver) || !column.isUpdate || typeof value === 'function') return undefined;
    if (column.referencedColumn && typeof value === 'object' && value !== null) return undefined;
    key += ` ${at}`;
    values.push(driver.preparePersistentValue(value, column));
  }
  const upkeep = [versionColumn, updateDateColumn].map((column) => (column ? columns.indexOf(column) : ''));
  key += `,${where.key},${upkeep[0]},${upkeep[1]},${tablePath}`;
  return { key, values: values.concat(where.values) };
}

/** `returned` are the columns that TypeORM reads back. */
export function flatInsert(
  metadata: EntityMetadata,
  driver: Driver,
  row: ObjectLiteral,
  returned: readonly ColumnMetadata[],
): Flat | undefined {
  let key = `i${versionOf(metadata)} `;
  const values = [];
  for (const column of metadata.columns) {
    const generation = column.isGenerated ? column.generationStrategy : undefined;
    if (returned.includes(column)) key += 'r';
    if (!column.isInsert || (generation === 'increment' && driver.options.type === 'postgres')) {
      key += '-';
      continue;
    }
    if (!isFlat(column, driver)) return undefined;
    const given: unknown = column.getEntityValue(row);
    if (typeof given === 'function') return undefined;
    const value: unknown = driver.preparePersistentValue(given, column);
    if (value === undefined && generation === 'uuid' && !driver.isUUIDGenerationSupported()) return undefined;
    key += value !== undefined ? '?' : column.isVersion ? '1' : 'D';
    if (value !== undefined) values.push(value);
  }
  return { key: `${key} ${driver.isReturningSqlSupported('insert')} ${metadata.tablePath}`, values };
}
