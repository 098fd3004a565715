import { type Column, findsAnyRow, type Index, type Table, uniqueKeysOf } from '../../catalog/table';
import { conditionOf } from '../../sql/condition';
import { nameAt, operandOf } from '../../sql/operands';
import { parse } from '../../sql/parse';
import type { Script } from '../../sql/structure';
import type { Span } from '../../sql/token';
import type { FilterInput } from '../row-filter/row-filter';

/** Functions and operators whose result still tells one tenant from another. */
const KEEP_APART = new Set(
  'COALESCE IFNULL CAST CONCAT CONCAT_WS LOWER MD5 CHAR VARCHAR VARYING ( ) , :: ||'.split(' '),
);

type IsTenant = (script: Script, at: number) => boolean;

function carriesTenant(script: Script, isTenant: IsTenant): boolean {
  const { tokens } = script;
  const blurs = tokens.some(
    ({ type, key }, at) =>
      at > 0 &&
      !KEEP_APART.has(key) &&
      (type === 'symbol' || key === 'IS' || key === 'CASE' || (type === 'word' && tokens[at + 1].key === '(')),
  );
  return !blurs && tokens.some((_token, at) => isTenant(script, at));
}

/** As `tenant_id = 1` and `tenant_id IS NULL` do. */
function picksOneTenant(script: Script, isTenant: IsTenant): boolean {
  if (script.tokens.length < 3) return false;
  const whole = conditionOf(script, { from: 1, to: script.tokens.length - 1 });
  const isColumn = ({ from, to }: Span): boolean =>
    isTenant(script, from) && (to === from + 1 || script.tokens[from + 1].key === '::');
  return (whole.type === 'and' ? whole.operands : [whole]).some((part) => {
    if (part.type !== 'predicate' || !part.comparison) return false;
    const { operator, left, right } = part.comparison;
    const isLiteral = operandOf(script, { from: right.from, to: right.from + 1 }).type === 'literal';
    return (operator === '=' || operator === 'IS') && isColumn(left) && isLiteral;
  });
}

/**
 * The unique keys that two rows can meet in, each as its columns and expressions: those that hold `across` tenants,
 * and those that hold `within` one.
 */
export function keysOf(
  table: Table,
  tenant: string,
  { call, catalog }: FilterInput,
): Record<'across' | 'within', string[]> {
  const uuids = call.mapping.columnRolesOf(table).generatedUuids;
  const isTenant: IsTenant = (script, at) => {
    const name = nameAt(script, at);
    return name !== undefined && catalog.column(table, name)?.name === tenant;
  };
  const holds = (test: typeof carriesTenant, sql: string | undefined): boolean =>
    !!sql && test(parse(`SELECT ${sql}`, catalog.dialect), isTenant);
  const hasPart = (index: Index, test: (column: Column | undefined, sql: string | undefined) => boolean): boolean =>
    index.columns.some((name, at) => {
      const column = table.columns.find((each) => each.name === name);
      return (
        (index.excludesBy?.[at] ?? '=') === '=' && test(column, column ? column.expression : index.expressions?.[at])
      );
    });
  const hasTenant = (index: Index): boolean =>
    hasPart(index, (column, sql) => column?.name === tenant || holds(carriesTenant, sql));
  const keys = table.indexes
    .filter((index) => (index.unique || index.excludesBy) && !holds(picksOneTenant, index.where))
    .filter((index) => !hasPart(index, (column) => !!column && (column.generatesUuid || uuids.includes(column.name))));
  const described = (indexes: readonly Index[]): string[] => [
    ...new Set(
      indexes.map(({ columns, expressions }) =>
        columns.map((name, at) => name || (expressions?.[at] ?? '?')).join(', '),
      ),
    ),
  ];
  // An index for the tenant's lookups often repeats a key that holds by itself.
  const isImplied = ({ columns }: Index): boolean =>
    uniqueKeysOf(table).some((key) => !key.includes(tenant) && key.every((name) => columns.includes(name)));
  return {
    across: described(keys.filter((index) => !index.primary && !hasTenant(index))),
    within: described(keys.filter((index) => hasTenant(index) && !isImplied(index))),
  };
}

/** What the report says of the indexes of a table with this tenant column. */
export function keyReportOf(table: Table, column: string, input: FilterInput): Record<string, string[]> {
  const label = input.catalog.labelOf(table);
  const isIndexed = table.indexes.some((index) => findsAnyRow(index) && index.columns[0] === column);
  const keys = keysOf(table, column, input).across;
  return {
    missingTenantIndex: isIndexed ? [] : [label],
    uniqueKeysWithoutTenant: keys.map((key) => `${label} (${key})`),
  };
}
