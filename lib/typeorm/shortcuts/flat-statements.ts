import type { DataSource, Driver, EntityMetadata, ObjectLiteral } from 'typeorm';
import type { ColumnMetadata } from '../entities/properties';
import { callsApplication } from './builder-text';
import { versionOf } from './entity-version';

/** A statement in which each value is one parameter. */
export interface Flat {
  /** Holds all that its text depends on. V8 joins a short one at once, and a long one only at a cost. */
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

const bracketsOf = ({ options }: DataSource): string => (options.isolateWhereStatements ? '(' : '');

/** For a row's id, or TypeORM's map of it. */
export function flatId(metadata: EntityMetadata, dataSource: DataSource, given: unknown): Flat | undefined {
  const [id] = metadata.primaryColumns;
  if (metadata.primaryColumns.length !== 1 || !isFlat(id, dataSource.driver) || id.relationMetadata) return undefined;
  const value: unknown = id.getEntityValue(metadata.ensureEntityIdMap(given));
  return isScalar(value) ? { key: `${bracketsOf(dataSource)}id`, values: [value] } : undefined;
}

/** For an id, or for columns that equal a text, a number or a boolean. */
export function flatCriteria(metadata: EntityMetadata, dataSource: DataSource, criteria: unknown): Flat | undefined {
  if (typeof criteria === 'number' || (typeof criteria === 'string' && criteria !== ''))
    return flatId(metadata, dataSource, criteria);
  if (!isLiteral(criteria)) return undefined;
  let key = bracketsOf(dataSource);
  const values = [];
  for (const property of Object.keys(criteria)) {
    const [at, value] = [placeOf(metadata, property), criteria[property] as unknown];
    if (!isScalar(value) || !isFlat(metadata.columns[at], dataSource.driver)) return undefined;
    key += `${at} `;
    values.push(value);
  }
  return values.length > 0 ? { key, values } : undefined;
}

/** An entity's `orderBy` may be the application's code too. */
export function flatRead(
  metadata: EntityMetadata,
  driver: Driver,
  kind: 'lookup' | 'save',
  where: Flat,
): Flat | undefined {
  const { eagerRelations, orderBy } = metadata;
  if (orderBy || callsApplication(metadata) || (kind === 'lookup' && eagerRelations.length > 0)) return undefined;
  const { legacySpatialSupport } = driver.options as { legacySpatialSupport?: boolean };
  const options = `${legacySpatialSupport ? 1 : 0}${driver.maxAliasLength}`;
  const alias = kind === 'lookup' ? metadata.name : metadata.targetName;
  const key = `${kind}${versionOf(metadata)} ${where.key},${options},${alias}`;
  return { key, values: where.values };
}

/** `returned` are the columns that a save reads back. */
export function flatUpdate(
  metadata: EntityMetadata,
  driver: Driver,
  changes: ObjectLiteral,
  where: Flat,
  returned?: readonly ColumnMetadata[],
): Flat | undefined {
  const { columns } = metadata;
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
  if (returned)
    key += `s${driver.isReturningSqlSupported('update') && returned.map((each) => columns.indexOf(each)).join(' ')}`;
  for (const value of where.values) values.push(value);
  return { key: `${key},${where.key}`, values };
}

/** `returned` are the columns that TypeORM reads back. */
export function flatInsert(
  metadata: EntityMetadata,
  driver: Driver,
  row: ObjectLiteral,
  returned: readonly ColumnMetadata[],
): Flat | undefined {
  const { columns } = metadata;
  let key = `i${versionOf(metadata)}${driver.isReturningSqlSupported('insert') ? 'R' : ''}`;
  const values = [];
  for (let at = 0; at < columns.length; at++) {
    const column = columns[at];
    const generation = column.isGenerated ? column.generationStrategy : undefined;
    if (returned.includes(column)) key += `r${at}`;
    if (!column.isInsert || (generation === 'increment' && driver.options.type === 'postgres')) {
      key += `-${at}`;
      continue;
    }
    if (!isFlat(column, driver)) return undefined;
    const given: unknown = column.getEntityValue(row);
    if (typeof given === 'function') return undefined;
    const value: unknown = driver.preparePersistentValue(given, column);
    if (value === undefined && generation === 'uuid' && !driver.isUUIDGenerationSupported()) return undefined;
    if (value !== undefined) values.push(value);
    else key += `${column.isVersion ? 'V' : 'D'}${at}`;
  }
  return { key, values };
}
