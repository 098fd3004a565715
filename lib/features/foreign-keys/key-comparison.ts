import type { Column } from '../../catalog/table';
import type { Sql } from '../../pipeline/guard';
import type { Dialect } from '../../sql/dialect';
import { asStored } from '../row-filter/formula';
import type { Part } from '../row-filter/parts';
import type { Rewrite } from '../row-filter/rewrite';
import type { Key } from './keys';

const LOSSLESS = { integer: /int/i, text: /varchar|varying|text/i };

const baseTypeOf = ({ type, baseType = type }: Column): string => baseType;

/** Whether the two columns hold and compare a value alike, but for their collations. */
export function areAlike(one: Column, other: Column): boolean {
  const { family } = one;
  // A type with a schema, such as citext, is not the database's own.
  const isLossless = (column: Column): boolean =>
    (family === 'integer' || family === 'text') &&
    !baseTypeOf(column).includes('.') &&
    LOSSLESS[family].test(baseTypeOf(column));
  return family === other.family && (baseTypeOf(one) === baseTypeOf(other) || (isLossless(one) && isLossless(other)));
}

/** The type that a written value is compared in. A length or a scale that the parent shares changes none of its values. */
export function decidingTypeOf({ type, declaredType = type }: Column, parent: Column): string {
  return declaredType === parent.declaredType ? type : declaredType;
}

/** Whether the key's column could cut or clamp a value of its parent's in silence, as MySQL does under IGNORE. */
export const isNarrowing = (column: Column, parent: Column, { placeholders }: Dialect): boolean =>
  placeholders === 'client' && column.declaredType !== parent.declaredType;

/** The value as the column will hold it. */
export function storedValueOf(rewrite: Rewrite, { column, sql, cell }: Part, parent: Column): Sql {
  if (!cell) return sql;
  const { explicitCasts, asStored: cast } = rewrite.dialect;
  if (explicitCasts) return cast(sql, decidingTypeOf(column, parent));
  const stored = asStored(rewrite, column, sql);
  const { characters, min, max } = (isNarrowing(column, parent, rewrite.dialect) && column.capacity) || {};
  if (characters !== undefined) return ['LEFT(', ...stored, `, ${characters})`];
  return max === undefined ? stored : ['LEAST(GREATEST(', ...stored, `, ${min}), ${max})`];
}

/** Compares a key's values with its parent's columns as a constraint does: by the parent's type and collation. */
export class KeyComparison {
  constructor(
    private readonly key: Key,
    private readonly dialect: Dialect,
  ) {}

  /** What a subquery needs besides, where it tells apart values that the key's own columns take for equal. */
  get uncached(): Sql[] {
    const { columns, parentColumns } = this.key;
    const isFiner = columns.some(({ collation }, at) => collation && collation !== parentColumns[at].collation);
    return isFiner && this.dialect.uncached ? [[this.dialect.uncached]] : [];
  }

  ofParent(sql: Sql, at: number): Sql {
    return this.isByText(at) ? ['CAST(', ...sql, ' AS text)'] : sql;
  }

  /** The values that a row has in the key's own columns. */
  ofStored(values: readonly Sql[]): Sql[] {
    return values.map((sql, at) => this.ofChild(sql, at, this.key.columns[at].collation));
  }

  /** Those of a write, whose collation may be any. */
  ofWritten(values: readonly Sql[]): Sql[] {
    return values.map((sql, at) => this.ofChild(sql, at, undefined));
  }

  private ofChild(sql: Sql, at: number, collation: string | undefined): Sql {
    const { explicitCasts, hasAffinities, collated } = this.dialect;
    const [own, parent] = [this.key.columns[at], this.key.parentColumns[at]];
    const isText = own.family === 'text' && parent.family === 'text';
    let value = this.ofParent(sql, at);
    if (explicitCasts && isText && !areAlike(own, parent)) value = ['CAST(', ...value, ` AS ${baseTypeOf(parent)})`];
    // Where there is no constraint, the ORM's own joins say what the key means.
    if (hasAffinities && this.key.isConstraint && !areAlike(own, parent)) value = ['+(', ...value, ')'];
    if (!isText || !parent.collation || parent.collation === collation) return value;
    const [before, after] = collated(parent.collation);
    return [before, ...value, after];
  }

  /** The database has no comparison for the two types. */
  private isByText(at: number): boolean {
    const [own, parent] = [this.key.columns[at], this.key.parentColumns[at]];
    const areEnums = own.family === 'enum' && !areAlike(own, parent);
    return this.dialect.explicitCasts && (own.family !== parent.family || areEnums);
  }
}
