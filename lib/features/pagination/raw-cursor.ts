import type { Sql } from '../../pipeline/guard';
import { Closes, joinParts } from '../../sql/edits';
import { quoteName } from '../../sql/names';
import { operandOf } from '../../sql/operands';
import { isVolatile, type OrderTerm } from '../../sql/ordering';
import { textOf } from '../../sql/token';
import type { CursorSource } from './cursor-paging';
import type { Origin, Output } from './output-columns';
import type { RunRaw } from './raw-offset';
import type { RawStatement } from './raw-statement';
import {
  labelOf,
  noSuchColumn,
  notPageable,
  orderSql,
  randomOrder,
  type Sort,
  type SortKey,
  withoutColumns,
} from './sort';

/** What to sort by: a column of the result, or an expression that is added to the select list for the purpose. */
interface Value {
  readonly name: string;
  readonly sql?: Sql;
  readonly origin?: Origin;
}

type Term = Value & Pick<SortKey, 'descending' | 'nulls'>;

const SELECT_IT = 'Select it under an alias of its own, and order by that';

function outputValue(statement: RawStatement, output: Output): Value {
  const { script, outputs } = statement;
  const { name, value, origin } = output;
  if (value && isVolatile(script, value)) throw randomOrder();
  if (name !== undefined && outputs.named(name).length === 1) return { name, origin };
  const sql = value ? [{ copy: value }] : origin && statement.sqlOf(origin);
  if (!sql) throw notPageable('it is ordered by a column without a name of its own', SELECT_IT);
  return { name: name ?? textOf(script, value ?? statement.span), sql, origin };
}

function fieldValue(statement: RawStatement, field: string): Value {
  const found = statement.fieldOf(field);
  if (found && !('leaf' in found)) return outputValue(statement, found);
  if (found) return { name: found.name, sql: statement.sqlOf(found), origin: found };
  if (statement.outputs.width === undefined) return { name: field.slice(field.lastIndexOf('.') + 1) };
  throw noSuchColumn(field);
}

function ownTerm(statement: RawStatement, { value, descending, nulls, hasOperator }: OrderTerm): Term {
  const { script, outputs, select } = statement;
  const meaning = hasOperator ? 'unknown' : outputs.meaningOf(value);
  if (typeof meaning === 'object') return { ...outputValue(statement, meaning), descending, nulls };
  if (isVolatile(script, value)) throw randomOrder();
  if (meaning === 'unknown') throw notPageable('a term of its ORDER BY cannot be told for each row', SELECT_IT);
  const operand = operandOf(script, value);
  const origin = outputs.originOf(value);
  // A `*` over a CTE has the column, though the text does not say so.
  const isUnderStar = outputs.width === undefined && (!select || select.distinct || statement.isAllStar);
  if (operand.type === 'column' && isUnderStar && (!operand.qualifier || !select || select.from?.type !== 'join'))
    return { name: outputs.stored(operand.column), descending, nulls };
  const name = operand.type === 'column' ? outputs.stored(operand.column) : textOf(script, value);
  return { name, sql: [{ copy: value }], origin, descending, nulls };
}

function uniqueValues(statement: RawStatement, key: readonly string[]): Value[] {
  if (key.length > 0) return key.map((field) => fieldValue(statement, field));
  const primaryKey = statement.primaryKey();
  if (!primaryKey)
    throw notPageable('a cursor needs to know what makes a row unique', 'Name those output columns in the key option');
  return primaryKey.map((origin) => {
    const output = statement.outputs.withOrigin(origin);
    return output ? outputValue(statement, output) : { name: origin.name, sql: statement.sqlOf(origin), origin };
  });
}

function isSame(one: Value, other: Value): boolean {
  if (one.origin && other.origin) return one.origin.leaf === other.origin.leaf && one.origin.name === other.origin.name;
  return !one.sql && !other.sql && one.name === other.name;
}

/** Keyset paging of a raw SELECT. The condition goes outside it, and so changes no group, window or DISTINCT. */
export function rawCursorSource(
  statement: RawStatement,
  sort: readonly Sort[],
  key: readonly string[],
  run: RunRaw,
): CursorSource {
  const { script, select, query } = statement;
  statement.checkWrappable();
  const unique = uniqueValues(statement, key);
  const leading: Term[] =
    sort.length > 0
      ? sort.map(({ field, descending }) => ({ ...fieldValue(statement, field), descending }))
      : statement.ownOrder().map((term) => ownTerm(statement, term));
  const descending = leading.at(-1)?.descending ?? false;
  const ties = unique.filter((value) => !leading.some((term) => isSame(term, value)));
  const terms: Term[] = [...leading, ...ties.map((value) => ({ ...value, descending }))];

  const added = new Map<string, Sql>(
    terms.flatMap(({ sql }, at) => (sql ? [[`data_guard_key_${at}`, sql] as const] : [])),
  );
  if (added.size > 0 && (select?.form !== 'select' || (select.distinct && !statement.isDistinctOn)))
    throw notPageable('it is ordered by a value that it does not select', SELECT_IT);
  const isOneTable = select?.from?.type === 'table' && statement.isUngrouped;
  const keys = terms.map(({ name, sql, origin, descending, nulls }, at): SortKey => ({
    sql: `data_guard_page.${sql ? `data_guard_key_${at}` : quoteName(name, script.dialect)}`,
    label: labelOf(name),
    descending,
    nulls,
    nullable: !isOneTable || (origin?.column?.nullable ?? true),
    type: origin?.column?.type,
  }));
  // A LIMIT of its own must pick the same rows for every page.
  const innerTies = query.window && !statement.hasTies ? statement.uniqueExpressions() : undefined;

  return {
    keys,
    async fetch(condition, limit, columns) {
      const extra = [...columns].map(([alias, sql]) => `, ${sql} AS ${alias}`).join('');
      const where: Sql = condition
        ? [' WHERE ', ...condition.map((part) => (typeof part === 'string' ? part : { bind: () => part.bind }))]
        : [];
      const page = statement.derive((editor) => {
        statement.dropOrder(editor);
        if (innerTies) statement.extendOrder(editor, innerTies);
        const items = [...added].map(([alias, sql]): Sql => [', ', ...sql, ` AS ${alias}`]);
        if (select && items.length > 0) editor.close(select.itemsEnd, Closes.list, ...joinParts(items, ''));
        const tail = [') data_guard_page', ...where, ` ORDER BY ${orderSql(keys)} LIMIT ${limit}`];
        statement.wrap(editor, [`${statement.outerSelect} data_guard_page.*${extra} FROM (`], tail);
      });
      return (await run(page)).map((row) => [added.size > 0 ? withoutColumns(row, (name) => added.has(name)) : row]);
    },
  };
}
