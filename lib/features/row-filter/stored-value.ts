import type { Column } from '../../catalog/table';
import type { Sql } from '../../pipeline/guard';
import { asStored } from './formula';
import type { Rewrite } from './rewrite';

/** The value as the column will hold and compare it. Outside its strict mode MySQL cuts and clamps without an error. */
export function storedAs(rewrite: Rewrite, column: Column, sql: Sql): Sql {
  const { placeholders, collated } = rewrite.dialect;
  const { capacity = {}, collation, declaredType = '' } = column;
  const inCollation = (text: Sql): Sql => {
    const [before, after] = collation && !collation.endsWith('."default"') ? collated(collation) : ['', ''];
    return [before, ...text, after];
  };
  const stored = asStored(rewrite, column, sql);
  if (placeholders !== 'client') return inCollation(stored);
  if (column.family === 'enum') {
    // It takes a label in any spelling that collates alike, or its number.
    const labels = `, ${declaredType.slice('enum('.length)}`;
    const place: Sql = [
      'COALESCE(NULLIF(FIELD(',
      ...inCollation(['RTRIM(', ...sql, ')']),
      labels,
      ', 0), ',
      ...sql,
      ')',
    ];
    return inCollation(['ELT(', ...place, labels]);
  }
  if (capacity.characters !== undefined) return inCollation(['LEFT(', ...stored, `, ${capacity.characters})`]);
  const isWhole = column.type.endsWith('int') && capacity.max !== undefined;
  return isWhole ? ['LEAST(GREATEST(', ...stored, `, ${capacity.min}), ${capacity.max})`] : inCollation(stored);
}
