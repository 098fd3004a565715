import type { Table } from '../../catalog/table';
import type { Sql } from '../../pipeline/guard';
import type { Dialect } from '../../sql/dialect';
import { exposedName } from '../../sql/sources';
import type { TableRef } from '../../sql/structure';
import { inside, splitList } from '../../sql/token';
import type { Access } from './access';
import type { Rewrite, RuledTable } from './rewrite';

/** The row under the names that its filter knows, which a list of column aliases has changed. */
function underOwnNames(rewrite: Rewrite, ref: TableRef, table: Table, alias: string): Sql {
  const { tokens } = rewrite.script;
  const count = splitList(tokens, inside(tokens, ref.columnAliases?.from ?? 0)).length;
  const names = table.columns.slice(0, count).map((column) => rewrite.quote(column));
  const own = rewrite.spelling(exposedName(ref));
  return [`(SELECT ${own}.*${table.isView ? '' : `, ${own}.tableoid`}) ${alias} (${names.join(', ')})`];
}

/** Joins the table to one row, on its filter. So it stays a table, with its locks, types, keys, system columns and hints. */
export function joinOnFilter(
  rewrite: Rewrite,
  anchor: NonNullable<Dialect['anchor']>,
  ref: TableRef,
  qualifier: string,
  access: Access | undefined,
): void {
  const alias = `data_guard_row_${ref.span.from}`;
  const { table } = rewrite.ruled.get(ref) as RuledTable;
  const partner: Sql = ref.columnAliases
    ? [
        'JOIN LATERAL (SELECT FROM ',
        ...underOwnNames(rewrite, ref, table, alias),
        ' WHERE ',
        ...rewrite.filterOf(ref, alias, undefined, true),
        `) ${alias} ON TRUE`,
      ]
    : [
        `${anchor(alias, `${qualifier}.${rewrite.quote(table.columns[0])}`)} `,
        ...rewrite.filterOf(ref, qualifier, access, true),
      ];
  rewrite.editor.replace(ref.span, '(', { copy: ref.span }, ' ', ...partner, ')');
}
