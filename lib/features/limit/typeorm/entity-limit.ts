import type { EntityMetadata } from 'typeorm';
import { RULES_FOR } from '../../../context/context';
import { within } from '../../../context/frames';
import type { Call } from '../../../pipeline/call';
import { inOneSlot } from '../../../pipeline/in-queue';
import type { Row } from '../../../pipeline/result';
import { namesSetFunction } from '../../../sql/aggregates';
import type { Dialect } from '../../../sql/dialect';
import { tablesOf } from '../../../sql/sources';
import { DataGuardError } from '../../../support/data-guard.error';
import { type Builder, loadRows, temporarily, toManyAliases } from '../../../typeorm/builders/internals';
import type { ColumnMetadata } from '../../../typeorm/entities/properties';
import type { EntityRead, OrmHooks } from '../../../typeorm/hooks';
import { channelOf, type Source } from '../../../typeorm/source';
import { EditedWindows } from '../../pagination/typeorm/edited-windows';
import { readBuilder, windowsOf } from '../../pagination/typeorm/entity-shape';
import { baseOf, type EntityQuery, queryOf, takeOf } from '../../pagination/typeorm/entity-windows';
import { mappedIsolationOf } from '../../row-filter/typeorm/isolation-columns';
import { listsItsRows, literalsIn, valuesIn } from '../bounded';
import { cutToLimit, thresholdOf } from '../cut';

/** How many entities a read may have by what it lists. A partial index may have several for one value. */
function listedBy(base: Builder, metadata: EntityMetadata, dialect: Dialect, call: Call): number {
  const { script, select } = readBuilder(base, dialect);
  const [main] = tablesOf(select?.from);
  if (!select || !main) return 0;
  const isolation = mappedIsolationOf(metadata, call, 'read');
  const isBy = (uniques: readonly { columns: ColumnMetadata[] }[]): boolean => {
    const keys = uniques
      .map(({ columns }) => columns.map(({ databaseName }) => databaseName))
      .filter(({ length }) => length > 0);
    return listsItsRows(script, select, main, keys, isolation);
  };
  const indexes = metadata.indices.filter(({ isUnique }) => isUnique);
  if (isBy([{ columns: metadata.primaryColumns }, ...metadata.uniques, ...indexes.filter(({ where }) => !where)]))
    return Infinity;
  return isBy(indexes) ? literalsIn(script) + valuesIn(base.getParameters()) : 0;
}

/** The first entities with all their rows. A query that no statement can cut exactly is read whole, and cut here. */
async function firstEntities(query: EntityQuery, dialect: Dialect, offset: number, limit: number): Promise<Row[][]> {
  let windows;
  try {
    windows = windowsOf(query, dialect, true);
  } catch (error) {
    if (!(error instanceof DataGuardError) || error.code !== 'NOT_PAGEABLE') throw error;
    return new EditedWindows(query, dialect)
      .group(await loadRows(query.base, query.runner))
      .slice(offset, offset + limit);
  }
  return windows.fetch(query.order.withTies(windows.own(), false), { offset, limit });
}

/** Reads one row more than the limit. Only an overflow needs a second look: for whole entities, or for a listed few. */
function limited(
  source: Source,
  { builder, metadata, runner, call }: EntityRead,
  limit: number,
): EntityRead['supplier'] {
  const { skip, offset, wheres, selects } = builder.expressionMap;
  const cut = <T>(items: T[], most = limit): T[] => {
    if (items.length > most) builder.isPartial = true;
    return cutToLimit(items, most, call, [metadata.tableName]);
  };
  const hasManyRows = toManyAliases(builder).length > 0 || selects.some(({ selection }) => namesSetFunction(selection));
  const isMultiplied = metadata.primaryColumns.length > 0 && hasManyRows;
  const start = offset ?? skip;
  if (!isMultiplied && wheres.length === 0)
    return (load) => temporarily(builder, { limit: limit + 1, offset: start }, load).then(cut);
  return async (load) => {
    const base = baseOf(builder);
    const first =
      isMultiplied && skip ? undefined : await temporarily(builder, { limit: limit + 1, offset: start }, load);
    if (first && first.length <= limit) return first;
    const channel = channelOf(runner);
    const { dialect } = channel;
    const most = Math.max(limit, listedBy(base, metadata, dialect, call));
    if (first && !isMultiplied && most === limit) return cut(first);
    const count = Math.min(most + 1, Number.MAX_SAFE_INTEGER);
    const readWhole = async (): Promise<Row[]> => {
      if (!isMultiplied || (most === Infinity && !skip))
        return cut(await loadRows(start || most < Infinity ? base.offset(start).limit(count) : base, runner), most);
      return cut(await firstEntities(await queryOf(source, base, runner), dialect, skip ?? 0, count), most).flat();
    };
    return inOneSlot(call, channel, () => within({ rules: RULES_FOR.generated }, readWhole));
  };
}

/** An offset over a to-many join counts rows, not entities, so there is no whole number of entities to keep. */
function hasOwnLimit(builder: Builder): boolean {
  const { limit, offset } = builder.expressionMap;
  return (takeOf(builder) ?? limit ?? undefined) !== undefined || (!!offset && toManyAliases(builder).length > 0);
}

/** Under `onExceed: 'warn'` TypeORM reads as it would, and this is shown the entities. */
function lengthCheck(
  { builder, metadata, runner, call }: EntityRead,
  threshold: number,
): (entities: unknown[]) => void {
  const base = builder.expressionMap.wheres.length > 0 ? baseOf(builder) : undefined;
  return (entities) => {
    if (entities.length <= threshold) return;
    const listed = base ? listedBy(base, metadata, channelOf(runner).dialect, call) : 0;
    cutToLimit(entities, Math.max(threshold, listed), call, [metadata.tableName]);
  };
}

/** Limits the application's reads of entities, where those and not rows can be counted. */
export const limitHooks = (source: Source): OrmHooks => ({
  needsBuilder: () => false,
  read(read) {
    const threshold = read.origin || read.supplier || hasOwnLimit(read.builder) ? undefined : thresholdOf(read.call);
    if (threshold === undefined) return undefined;
    if (read.call.settings.limit?.onExceed === 'warn') return lengthCheck(read, threshold);
    read.supplier = limited(source, read, threshold);
    return undefined;
  },
});
