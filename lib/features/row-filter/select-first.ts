import type { Table } from '../../catalog/table';
import { Closes } from '../../sql/edits';
import { tablesOf } from '../../sql/sources';
import type { Delete, TableRef, Update } from '../../sql/structure';
import { skip } from '../../sql/token';
import { type Rewrite, unsafe } from './rewrite';
import { withBeneath } from './row-filter';

/**
 * MySQL writes each row as it finds it, so a filter that reads a written table would judge later rows without the earlier
 * ones. It finds them all first if it has to sort them, which this order makes it do, though it moves none. A joined write
 * takes no order.
 */
export function selectBeforeWriting(rewrite: Rewrite, write: Update | Delete, targets: readonly TableRef[]): void {
  const { script, editor, catalog, ruled, dialect } = rewrite;
  const { from, where, whereAt, span } = write;
  const isJoined = from.type !== 'table' || script.mentions.length > 0;
  const mayBeLate =
    dialect.readsWrittenTable === 'unlessJoinedDelete'
      ? isJoined && write.type === 'delete'
      : dialect.readsWrittenTable === 'never';
  if (!mayBeLate) return;
  // In a join, foreign keys answer for the filters that they pass on.
  const rules = tablesOf(from)
    .flatMap((ref) => ruled.get(ref)?.rules ?? [])
    .filter(({ refusal, through }) => refusal && !(isJoined && through));
  const read = withBeneath(rules).flatMap(({ reads = [] }) => reads.map((path) => catalog.find(path)));
  const table = targets.map((ref) => rewrite.tableOf(ref)).find((each): each is Table => !!each && read.includes(each));
  if (!table) return;
  if (isJoined)
    throw unsafe(
      table,
      'a rule reads it while this joined statement writes it',
      'Write one table at a time, without a join',
    );
  const start = where?.to ?? whereAt;
  let end = start;
  while (end < span.to && script.tokens[end].key !== 'LIMIT') end = skip(script.tokens, end);
  editor.close(end, Closes.order, end > start ? ', ' : ' ORDER BY ', 'RAND() < 0');
}
