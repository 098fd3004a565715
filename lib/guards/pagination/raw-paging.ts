import type { Catalog } from '../../catalog/catalog';
import type { Pager } from '../../context/paging';
import { type Call, isListed } from '../../pipeline/call';
import { readSql } from '../../pipeline/plan';
import type { Row, SqlAndParameters } from '../../pipeline/result';
import { branchesOf, leavesOf } from '../../sql/sources';
import { pageByCursor } from './cursor-paging';
import { pageByOffset } from './offset-paging';
import { rawCursorSource } from './raw-cursor';
import { RawOffsetSource, type RunRaw } from './raw-offset';
import { RawStatement } from './raw-statement';
import { sortOf } from './sort';

/** Pages a raw list read, unless the pager waits for another table. `run` sends a statement through the other guards. */
export function pageRaw(
  pager: Pager,
  { sql, parameters }: SqlAndParameters,
  call: Call,
  catalog: Catalog,
  run: RunRaw,
): Promise<Row[]> | undefined {
  const statement = new RawStatement(readSql(sql, catalog.dialect), parameters, call, catalog);
  const { entity, key = [], mode } = pager.options;
  if (entity) {
    const [first] = branchesOf(statement.query);
    const main = first.type === 'select' ? leavesOf(first.from).at(0) : undefined;
    const table = main?.type === 'table' ? catalog.find(main.path) : undefined;
    if (!table || !isListed(table, [entity], call, catalog)) return undefined;
  }
  pager.taken = true;
  const sort = sortOf(pager, []);
  const keys = [key].flat();
  if (mode !== 'cursor') return pageByOffset(pager, call, new RawOffsetSource(statement, sort, keys, run));
  return pageByCursor(pager, call, catalog.dialect, rawCursorSource(statement, sort, keys, run)).then((items) =>
    items.flat(),
  );
}
