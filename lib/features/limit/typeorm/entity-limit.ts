import type { EntityMetadata, QueryRunner } from 'typeorm';
import { within } from '../../../context/frames';
import type { Call } from '../../../pipeline/call';
import { inOneSlot } from '../../../pipeline/in-queue';
import type { Row } from '../../../pipeline/result';
import { namesSetFunction } from '../../../sql/aggregates';
import type { Dialect } from '../../../sql/dialect';
import { tablesOf } from '../../../sql/sources';
import { DataGuardError } from '../../../support/data-guard.error';
import { type Builder, copyOf, loadRows, temporarily } from '../../../typeorm/builders/internals';
import { metadataOf } from '../../../typeorm/entities/mapping';
import type { ColumnMetadata } from '../../../typeorm/entities/properties';
import type { Source } from '../../../typeorm/source';
import { openPager, type Pager } from '../../pagination/pager';
import { EditedWindows } from '../../pagination/typeorm/edited-windows';
import { EntityOrder, withTablesOf } from '../../pagination/typeorm/entity-order';
import { pageEntities } from '../../pagination/typeorm/entity-paging';
import { readBuilder, windowsOf } from '../../pagination/typeorm/entity-shape';
import { type EntityQuery, toManyAliases } from '../../pagination/typeorm/entity-windows';
import { mappedIsolationOf } from '../../row-filter/typeorm/isolation-columns';
import { listsItsRows, literalsIn, valuesIn } from '../bounded';
import { cutToLimit } from '../cut';
import { defaultLimitOf, thresholdOf } from '../limit.feature';

/** Supplies the rows from which TypeORM builds the entities. `load` sends the builder's own SELECT. */
export type RowSupplier = (load: () => Promise<Row[]>) => Promise<Row[]>;

const NO_WINDOW = { skip: undefined, take: undefined, offset: undefined, limit: undefined };

/** Over a join, TypeORM ignores `take(0)` unless there is a skip. */
function takeOf({ expressionMap: { take, skip, joinAttributes } }: Builder): number | undefined {
  return take === 0 && !skip && joinAttributes.length > 0 ? undefined : take;
}

/** Made before the first await, as the caller may go on to change its builder. */
function baseOf(builder: Builder): Builder {
  // TypeORM's own cache would answer every derived statement with one identifier's rows.
  const base = copyOf(builder).cache(false);
  Object.assign(base.expressionMap, NO_WINDOW);
  return base;
}

async function queryOf(source: Source, base: Builder, runner: QueryRunner): Promise<EntityQuery> {
  const { dataSource } = source;
  const catalog = await source.channelOf(runner).catalog.consult((open) => withTablesOf(base, open));
  return { base, order: new EntityOrder(base, dataSource, catalog), dataSource, runner };
}

function isFor({ options: { entity } }: Pager, metadata: EntityMetadata, { dataSource }: Source): boolean {
  return !entity || metadataOf(dataSource, entity)?.tablePath === metadata.tablePath;
}

function paged(source: Source, builder: Builder, runner: QueryRunner, given: Call, pager: Pager): RowSupplier {
  const { skip, offset, limit } = builder.expressionMap;
  const own = { skip, take: takeOf(builder), offset, limit };
  pager.taken = true;
  return () => {
    const [base, channel] = [baseOf(builder), source.channelOf(runner)];
    return inOneSlot(given, channel, async (call) => {
      const query = await queryOf(source, base, runner);
      if (call.settings.lint) {
        const [sql, parameters] = query.base.getQueryAndParameters();
        await call.runner.prepare({ sql, parameters, call, channel });
      }
      return within({ rules: { skipLint: true } }, () => pageEntities(pager, call, channel, query, own));
    });
  };
}

/** How many entities a read may have by what it lists. A partial index may have several for one value. */
function listedBy(base: Builder, metadata: EntityMetadata, dialect: Dialect, call: Call): number {
  const { script, select } = readBuilder(base, dialect);
  const [main] = tablesOf(select?.from);
  const isolation = mappedIsolationOf(metadata, call.settings);
  const isBy = (uniques: readonly { columns: ColumnMetadata[] }[]): boolean => {
    const keys = uniques.map(({ columns }) => columns.map(({ databaseName }) => databaseName));
    return (
      !!select &&
      !!main &&
      listsItsRows(
        script,
        select,
        main,
        keys.filter(({ length }) => length > 0),
        isolation,
        call,
      )
    );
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
  builder: Builder,
  runner: QueryRunner,
  call: Call,
  limit: number,
  onCut: () => void,
): RowSupplier {
  const { skip, offset, mainAlias, wheres, selects } = builder.expressionMap;
  const metadata = mainAlias?.metadata as EntityMetadata;
  const cut = <T>(items: T[], most = limit): T[] => {
    if (items.length > most) onCut();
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
    const channel = source.channelOf(runner);
    const { dialect } = channel;
    const most = Math.max(limit, listedBy(base, metadata, dialect, call));
    if (first && !isMultiplied && most === limit) return cut(first);
    const count = Math.min(most + 1, Number.MAX_SAFE_INTEGER);
    const readWhole = async (): Promise<Row[]> => {
      if (!isMultiplied || (most === Infinity && !skip))
        return cut(await loadRows(start || most < Infinity ? base.offset(start).limit(count) : base, runner), most);
      return cut(await firstEntities(await queryOf(source, base, runner), dialect, skip ?? 0, count), most).flat();
    };
    return inOneSlot(call, channel, () => within({ rules: { skipLint: true } }, readWhole));
  };
}

/** An offset over a to-many join counts rows, not entities, so there is no whole number of entities to keep. */
function hasOwnLimit(builder: Builder): boolean {
  const { limit, offset } = builder.expressionMap;
  return (takeOf(builder) ?? limit ?? undefined) !== undefined || (!!offset && toManyAliases(builder).length > 0);
}

/** How an entity read by the application gets its rows, if not simply as TypeORM would. */
export function supplierFor(
  source: Source,
  builder: Builder,
  runner: QueryRunner,
  call: Call,
  onPartial: () => void,
): RowSupplier | undefined {
  const { mainAlias } = builder.expressionMap;
  if (!mainAlias?.hasMetadata) return undefined;
  const pager = openPager(call);
  if (pager && isFor(pager, mainAlias.metadata, source)) {
    onPartial();
    return paged(source, builder, runner, call, pager);
  }
  const threshold = hasOwnLimit(builder) ? undefined : thresholdOf(call);
  if (threshold === undefined || defaultLimitOf(call) === undefined) return undefined;
  return limited(source, builder, runner, call, threshold, onPartial);
}

/** Under `onExceed: 'warn'` TypeORM reads as it would, and this is shown the entities. */
export function lengthCheckFor(
  source: Source,
  builder: Builder,
  runner: QueryRunner,
  call: Call,
): ((entities: unknown[]) => void) | undefined {
  const { mainAlias, wheres } = builder.expressionMap;
  if (call.settings.limit?.onExceed !== 'warn' || !mainAlias?.hasMetadata || hasOwnLimit(builder)) return undefined;
  const [threshold, { metadata }] = [thresholdOf(call), mainAlias];
  if (threshold === undefined) return undefined;
  const base = wheres.length > 0 ? baseOf(builder) : undefined;
  return (entities) => {
    if (entities.length <= threshold) return;
    const listed = base ? listedBy(base, metadata, source.channelOf(runner).dialect, call) : 0;
    cutToLimit(entities, Math.max(threshold, listed), call, [metadata.tableName]);
  };
}
