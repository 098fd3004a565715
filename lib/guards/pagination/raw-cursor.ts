import type { Sql } from '../../pipeline/guard';
import { quoteName } from '../../sql/names';
import { operandOf } from '../../sql/operands';
import type { Span } from '../../sql/token';
import type { CursorSource } from './cursor-paging';
import type { RunRaw } from './raw-offset';
import type { RawStatement } from './raw-statement';
import { notPageable, orderSql, type Sort, type SortKey } from './sort';

type Term = Sort & Pick<SortKey, 'nulls'>;

function ownTerm({ script, select }: RawStatement, { from, to }: Span): Term {
  const { tokens, dialect } = script;
  const hasNulls = to - from > 2 && tokens[to - 2].key === 'NULLS';
  const end = hasNulls ? to - 2 : to;
  const direction = tokens[end - 1].key;
  const operand = operandOf(script, { from, to: direction === 'ASC' || direction === 'DESC' ? end - 1 : end });
  if (operand.type !== 'column')
    throw notPageable(
      'a cursor needs an ORDER BY of output columns',
      'Select the expression under an alias, and order by that',
    );
  const sameColumn = select?.items.find(({ value, alias }) => {
    const selected = operandOf(script, value);
    const isSame = selected.type === 'column' && selected.column.text === operand.column.text;
    return alias && isSame && selected.qualifier?.text === operand.qualifier?.text;
  });
  const { text, quoted } = sameColumn?.alias ?? operand.column;
  return {
    field: quoted || dialect.columnCase !== 'lowerUnlessQuoted' ? text : text.toLowerCase(),
    descending: direction === 'DESC',
    nulls: hasNulls ? (`NULLS ${tokens[to - 1].key}` as SortKey['nulls']) : undefined,
  };
}

/** Keyset paging of a raw SELECT, over its output columns. */
export function rawCursorSource(
  statement: RawStatement,
  sort: Sort | undefined,
  key: readonly string[],
  run: RunRaw,
): CursorSource {
  const { dialect } = statement.script;
  const unique = key.length > 0 ? key : statement.primaryKey();
  if (!unique)
    throw notPageable('a cursor needs to know what makes a row unique', 'Name those output columns in the key option');
  const leading: Term[] = sort
    ? [sort]
    : (statement.query.orderBy?.items.map((item) => ownTerm(statement, item)) ?? []);
  const descending = leading.at(-1)?.descending ?? false;
  const ties = unique
    .filter((field) => !leading.some((term) => term.field === field))
    .map((field): Term => ({ field, descending }));
  const keys = [...leading, ...ties].map(({ field, ...term }): SortKey => {
    const name = field.slice(field.lastIndexOf('.') + 1);
    const behind = statement.columnBehind(name);
    const nullable = !behind || behind.isJoined || behind.column.nullable;
    return {
      ...term,
      sql: `data_guard_page.${quoteName(name, dialect)}`,
      nullable,
      isEnum: behind?.column.family === 'enum',
    };
  });

  return {
    keys,
    async fetch(condition, limit, columns) {
      const extra = [...columns].map(([alias, sql]) => `, ${sql} AS ${alias}`).join('');
      const where: Sql = condition
        ? [' WHERE ', ...condition.map((part) => (typeof part === 'string' ? part : { bind: () => part.bind }))]
        : [];
      const page = statement.derive((editor) => {
        statement.dropOrder(editor);
        const tail = [') data_guard_page', ...where, ` ORDER BY ${orderSql(keys)} LIMIT ${limit}`];
        editor.wrap(statement.span, [`SELECT data_guard_page.*${extra} FROM (`], tail);
      });
      return (await run(page)).map((row) => [row]);
    },
  };
}
