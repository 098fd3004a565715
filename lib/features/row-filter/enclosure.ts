import type { Table } from '../../catalog/table';
import type { Sql } from '../../pipeline/guard';
import { exposedName, isBareStar, tableName } from '../../sql/sources';
import type { Delete, Select, SelectItem, FromItem, TableRef, Update } from '../../sql/structure';
import { inside, splitList } from '../../sql/token';
import { derive, notUnderStar } from './derived';
import type { Rewrite, RuledTable } from './rewrite';
import { starOf } from './stars';

/**
 * Filters a table where it stands, for a join that has no condition which could take the filter. The table is joined
 * to one row, on its filter. So it stays a table, with its locks, types, keys, system columns and hints.
 */
export class Enclosure {
  private readonly stars: readonly SelectItem[];
  /** Undefined until it is needed, and false where that one row's column cannot be kept out of a `*`. */
  private hidesAnchor?: boolean;

  constructor(
    private readonly rewrite: Rewrite,
    private readonly block: Select | Update | Delete,
  ) {
    this.stars = block.type === 'select' ? block.items.filter(isBareStar) : [];
  }

  enclose(ref: TableRef, qualifier: string, isTarget: boolean): void {
    const { rewrite } = this;
    const { anchor } = rewrite.dialect;
    if (!anchor || !(this.hidesAnchor ??= this.expandStars())) {
      // A derived table has the same rows, but locks none.
      if (rewrite.script.locksRows) throw notUnderStar({ name: tableName(ref).text });
      return derive(rewrite, this.block, ref);
    }
    const alias = `data_guard_row_${ref.span.from}`;
    const { table } = rewrite.ruled.get(ref) as RuledTable;
    const partner: Sql = ref.columnAliases
      ? [
          'JOIN LATERAL (SELECT FROM ',
          ...this.underOwnNames(ref, table, alias),
          ' WHERE ',
          ...rewrite.filterOf(ref, alias, false),
          `) ${alias} ON TRUE`,
        ]
      : [
          `${anchor(alias, `${qualifier}.${rewrite.quote(table.columns[0])}`)} `,
          ...rewrite.filterOf(ref, qualifier, isTarget),
        ];
    rewrite.editor.replace(ref.span, '(', { copy: ref.span }, ' ', ...partner, ')');
  }

  /** The row under the names that its filter knows, which a list of column aliases has changed. */
  private underOwnNames(ref: TableRef, table: Table, alias: string): Sql {
    const { rewrite } = this;
    const { tokens } = rewrite.script;
    const count = splitList(tokens, inside(tokens, ref.columnAliases?.from ?? 0)).length;
    const names = table.columns.slice(0, count).map((column) => rewrite.quote(column));
    const own = rewrite.spelling(exposedName(ref));
    return [`(SELECT ${own}.*${table.isView ? '' : `, ${own}.tableoid`}) ${alias} (${names.join(', ')})`];
  }

  private expandStars(): boolean {
    const { rewrite, block, stars } = this;
    if (stars.length === 0 || rewrite.dialect.postgresGrammar) return true;
    const list = starOf(rewrite, block.from as FromItem);
    for (const { value } of list ? stars : []) rewrite.editor.substitute(value, list as string);
    return list !== undefined;
  }
}
