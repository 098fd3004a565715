import type { Driver, ObjectLiteral } from 'typeorm';
import type { Row } from '../../pipeline/result';
import type { ColumnMetadata } from '../entities/properties';
import { isTested } from './tested-code';

/** A column, under the name that it has in a row. */
export interface Cell {
  readonly name: string;
  readonly column: ColumnMetadata;
  /** The column's `setEntityValue`, if that is known to do no more than assign. */
  readonly assigner: unknown;
  readonly keepsValues: boolean;
}

/** The common types whose values none of TypeORM's drivers converts. */
const UNCONVERTED = new Set<unknown>([
  String,
  ...'varchar char text uuid int integer smallint bigint decimal numeric'.split(' '),
]);

const setterOf = (column: object): unknown => (column as { setEntityValue: unknown }).setEntityValue;

/** For a column that is not virtual. */
export function cellOf(name: string, column: ColumnMetadata): Cell {
  const assigner = !column.embeddedMetadata && isTested(setterOf(column)) ? setterOf(column) : undefined;
  return { name, column, assigner, keepsValues: UNCONVERTED.has(column.type) };
}

export const convertsAsTested = (driver: object): boolean =>
  isTested((driver as { prepareHydratedValue: unknown }).prepareHydratedValue);

/** A column of the type `Number` goes through `parseInt()`, which leaves such a value as it is. */
const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) > 0;

/** Gives an entity the values of a row. With `mayCopy`, those that the driver would leave as they are do not pass it. */
export function fill(entity: ObjectLiteral, row: Row, cells: readonly Cell[], driver: Driver, mayCopy: boolean): void {
  for (const { name, column, assigner, keepsValues } of cells) {
    const stored = row[name];
    if (stored === undefined) continue;
    const isCopied = mayCopy && !column.transformer && (keepsValues || (column.type === Number && isCount(stored)));
    const value: unknown = isCopied ? stored : driver.prepareHydratedValue(stored, column);
    if (setterOf(column) === assigner) entity[column.propertyName] = value;
    else column.setEntityValue(entity, value);
  }
}
