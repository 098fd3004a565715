import type { Sql } from '../../../pipeline/guard';
import { Closes } from '../../../sql/edits';
import { perScript } from '../../../sql/lookups';
import { holds, type Reference } from '../../../sql/references';
import { roleAt } from '../../../sql/roles';
import type { Scope } from '../../../sql/scopes';
import { soleSelect } from '../../../sql/sources';
import { inside, splitList } from '../../../sql/token';
import type { Rewrite } from '../rewrite';
import type { Veil } from './veil';

const resultsOf = perScript(
  ({ statements }) => new Set<Scope | undefined>(statements.map(({ query }) => query && soleSelect(query))),
);

/** Where the arguments of XMLFOREST and XMLATTRIBUTES start, which name what they make after a column. */
const xmlArgumentsOf = perScript(({ tokens }) => {
  const calls = tokens.flatMap(({ key }, at) =>
    /^XML(FOREST|ATTRIBUTES)$/.test(key) && tokens[at + 1].key === '(' ? at + 1 : [],
  );
  return new Set(calls.flatMap((at) => splitList(tokens, inside(tokens, at)).map(({ from }) => from)));
});

/**
 * MySQL widens a computed INT in a temporary table to a BIGINT, which arrives as text, and makes a number or its digits
 * of a computed BIT. So an output of the statement is given a type that the driver reads as it would the column.
 */
export function asOutput({ script, dialect }: Rewrite, sql: Sql, { column, shows }: Veil, selectedBy?: Scope): Sql {
  if (!dialect.widensIntegers || !shows || !selectedBy || !resultsOf(script).has(selectedBy)) return sql;
  if (column.type !== 'bit') return column.type === 'int' ? ['(', ...sql, ' + 0e0)'] : sql;
  const digits = 2 * Math.ceil(Number(/\d+/.exec(column.declaredType ?? '')?.[0] ?? 1) / 8);
  return ['UNHEX(LPAD(HEX(', ...sql, ` + 0), ${digits}, '0'))`];
}

/** Puts SQL in the place of a reference, so that an output keeps its name and, given the column's veil, its type. */
export function putInPlace(rewrite: Rewrite, reference: Reference, given: Sql, name: string, veil?: Veil): void {
  const { script, editor, dialect, resolver } = rewrite;
  const { tokens } = script;
  const { span } = reference;
  const { item, scope } = roleAt(script, span.from);
  const isWhole = item !== undefined && resolver.outputs.referenceAt(item.value) === reference;
  const sql = veil && isWhole ? asOutput(rewrite, given, veil, scope) : given;
  const isUnnamed = item !== undefined && !item.alias && !item.isStar;
  if (isUnnamed && isWhole) editor.close(item.value.to, Closes.expression, ` AS ${name}`);
  if (/^[),]$/.test(tokens[span.to].key) && xmlArgumentsOf(script).has(span.from))
    return editor.substitute(span, ...sql, ` AS ${name}`);
  let before = span.from - 1;
  while (tokens[before].key === '(') before--;
  // PostgreSQL names a cast, a subscript and a CASE after the column in them, and a subquery after its own.
  const givesName =
    isUnnamed &&
    !isWhole &&
    dialect.postgresGrammar &&
    (!holds(item.value, before) || /^(CAST|ELSE)$/.test(tokens[before].key));
  editor.substitute(span, ...(givesName ? ['(SELECT ', ...sql, ` AS ${name})`] : sql));
}
