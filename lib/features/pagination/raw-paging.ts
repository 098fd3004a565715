import type { Catalog } from '../../catalog/catalog';
import { isListed } from '../../pipeline/call';
import { readSql } from '../../pipeline/plan';
import type { Row } from '../../pipeline/result';
import type { Statement } from '../../pipeline/statement';
import { branchesOf, leavesOf } from '../../sql/sources';
import { pageByCursor } from './cursor-paging';
import { pageByOffset } from './offset-paging';
import type { Pager } from './pager';
import { rawCursorSource } from './raw-cursor';
import { RawOffsetSource, type RunRaw } from './raw-offset';
import { RawStatement } from './raw-statement';
import { duplicateColumns, notPageable, sortOf } from './sort';

const DUPLICATE_COLUMN = 1060;

/** Some columns are known only to the database, and it objects to them only in what paging has added. */
function blameOnPaging(error: unknown): never {
  const { errno, message = '' } = error as { errno?: number; message?: string };
  if (errno === DUPLICATE_COLUMN) throw duplicateColumns();
  if (!message.startsWith('could not identify an ordering operator')) throw error;
  throw notPageable(
    'one of its columns has a type without an order',
    'Name those that make a row unique in the key option',
  );
}

/** Pages a raw list read, unless the pager waits for another table. `run` sends a statement through the other guards. */
export function pageRaw(
  pager: Pager,
  { sql, parameters, call, channel }: Statement,
  catalog: Catalog,
  send: RunRaw,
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
  const run: RunRaw = (derived) => send(derived).catch(blameOnPaging);
  const sort = sortOf(pager);
  const keys = [key].flat();
  if (mode !== 'cursor') return pageByOffset(pager, call, channel, new RawOffsetSource(statement, sort, keys, run));
  return pageByCursor(pager, call, catalog.dialect, rawCursorSource(statement, sort, keys, run));
}
