import type { Dialect } from '../../../sql/dialect';
import { hasWindowCall, isRowByRow, isVolatile, type OrderTerm, orderTermOf } from '../../../sql/ordering';
import { soleSelect } from '../../../sql/sources';
import type { Query, Script, Select } from '../../../sql/structure';
import { type Span, textOf } from '../../../sql/token';
import { type Builder, copyOf, readBuiltSql, toManyAliases } from '../../../typeorm/builders/internals';
import { type Output, Outputs } from '../output-columns';
import { labelOf, notPageable } from '../sort';
import { EditedWindows } from './edited-windows';
import type { EntityKey } from './entity-order';
import type { EntityQuery, EntityWindows } from './entity-windows';
import { WrappedWindows } from './wrapped-windows';

/** A builder's SELECT, parsed. */
export function readBuilder(builder: Builder, dialect: Dialect): { script: Script; query?: Query; select?: Select } {
  const script = readBuiltSql(builder.getQuery(), builder.getParameters(), dialect);
  const query = script.statements.length === 1 ? script.statements[0].query : undefined;
  return { script, query, select: query && soleSelect(query) };
}

/** Only columns of entities are selected and sorted by, so there is nothing to parse for. */
function isPlain({ base: { expressionMap: map }, order }: EntityQuery): boolean {
  const hasGroups = map.groupBys.length + map.havings.length + map.selectDistinctOn.length > 0 || map.selectDistinct;
  return (
    !hasGroups &&
    map.selects.every(({ selection }) => order.isOfEntities(selection)) &&
    order.own().every(({ alias }) => alias)
  );
}

/**
 * Chooses how to read windows of the query. A LIMIT that is still on the builder counts rows, and stays inside.
 * `onlyEnds` says that the query's own order stays, and no condition is added. Throws NOT_PAGEABLE if nothing is exact.
 */
export function windowsOf(entityQuery: EntityQuery, dialect: Dialect, onlyEnds: boolean): EntityWindows {
  const { base, order } = entityQuery;
  const countsRows = base.expressionMap.limit !== undefined;
  if (!countsRows && isPlain(entityQuery)) return new EditedWindows(entityQuery, dialect);
  const { script, query, select } = readBuilder(copyOf(base), dialect);
  if (!query || !select) {
    if (onlyEnds && !countsRows && toManyAliases(base).length === 0) return new EditedWindows(entityQuery, dialect);
    throw notPageable(`its SQL is not understood (${script.obstacle ?? 'it is not one SELECT'})`, 'Simplify it');
  }
  const outputs = new Outputs(script, query, () => undefined);
  const terms = (query.orderBy?.items ?? (dialect.groupsInOrder ? select.groupBy : undefined) ?? []).map((item) =>
    orderTermOf(script, item),
  );
  const meanings = terms.map(({ value, hasOperator }) => (hasOperator ? 'unknown' : outputs.meaningOf(value)));
  const own = order.own();
  const spanOf = (at: number): Span => (meanings[at] as Partial<Output>).value ?? terms[at].value;
  const marks = (at: number): Pick<EntityKey, 'isVolatile' | 'isOfWindow'> => ({
    isVolatile: isVolatile(script, spanOf(at)),
    isOfWindow: hasWindowCall(script, spanOf(at)),
  });

  // A term that the builder does not know must mean the same anywhere in the query.
  const isKnown = (key: EntityKey, at: number): boolean =>
    key.sql !== key.term ||
    key.alias !== undefined ||
    (meanings[at] !== 'unknown' && textOf(script, terms[at].value) === textOf(script, spanOf(at)));
  const isEditable =
    own.length === terms.length && own.every(isKnown) && !terms.some((_term, at) => marks(at).isVolatile);
  if (!countsRows && isRowByRow(script, select) && (isEditable || (onlyEnds && toManyAliases(base).length === 0)))
    return new EditedWindows(entityQuery, dialect);

  if (outputs.width === undefined || outputs.hasDuplicateNames)
    throw notPageable('it selects a *, or two columns of one name', 'Select each column under an alias of its own');
  const keyOf = ({ descending, nulls }: OrderTerm, at: number): EntityKey => {
    const meaning = meanings[at];
    if (meaning === 'unknown')
      throw notPageable(
        'a term of its ORDER BY computes with an alias',
        'Select the expression under an alias, and order by that',
      );
    const sql = textOf(script, spanOf(at));
    const known = order.columnCalled(sql) ?? { sql, term: sql, label: labelOf(sql), nullable: true };
    const label = own.length === terms.length ? own[at].label : known.label;
    const output = typeof meaning === 'object' ? meaning.name : undefined;
    // A rollup has NULL where the column has none.
    return { ...known, ...marks(at), label, output, descending, nulls, nullable: known.nullable || !!select.groupBy };
  };
  return new WrappedWindows(entityQuery, terms.map(keyOf));
}
