import type { Catalog } from '../../catalog/catalog';
import { findsAnyRow, type Index, type Table } from '../../catalog/table';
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
 * The keys by which one tenant's row can keep another's out, each as its columns and expressions. `uuids` are the
 * columns that the ORM fills with a new UUID.
 */
function keysAcrossTenants(table: Table, tenant: string, uuids: readonly string[], catalog: Catalog): string[] {
  const isTenant: IsTenant = (script, at) => {
    const name = nameAt(script, at);
    return name !== undefined && catalog.column(table, name)?.name === tenant;
  };
  const holds = (test: typeof carriesTenant, sql: string | undefined): boolean =>
    !!sql && test(parse(`SELECT ${sql}`, catalog.dialect), isTenant);
  const keepsApart = ({ columns, expressions, excludesBy }: Index, at: number): boolean => {
    if (excludesBy && excludesBy[at] !== '=') return false;
    const column = table.columns.find(({ name }) => name === columns[at]);
    if (!column) return holds(carriesTenant, expressions?.[at]);
    const { name, generatesUuid, expression } = column;
    return name === tenant || generatesUuid === true || uuids.includes(name) || holds(carriesTenant, expression);
  };
  const keys = table.indexes
    .filter(({ unique, primary, excludesBy }) => (unique || excludesBy) && !primary)
    .filter((index) => !index.columns.some((_name, at) => keepsApart(index, at)) && !holds(picksOneTenant, index.where))
    .map(({ columns, expressions }) => columns.map((name, at) => name || (expressions?.[at] ?? '?')).join(', '));
  return [...new Set(keys)];
}

/** What the report says of the indexes of a table with this tenant column. */
export function keyReportOf(table: Table, column: string, { call, catalog }: FilterInput): Record<string, string[]> {
  const label = catalog.labelOf(table);
  const isIndexed = table.indexes.some((index) => findsAnyRow(index) && index.columns[0] === column);
  const keys = keysAcrossTenants(table, column, call.mapping.columnRolesOf(table).generatedUuids, catalog);
  return {
    missingTenantIndex: isIndexed ? [] : [label],
    uniqueKeysWithoutTenant: keys.map((key) => `${label} (${key})`),
  };
}
