import type { EntityMetadata, QueryRunner } from 'typeorm';
import { within } from '../../context/frames';
import type { Pager } from '../../context/paging';
import { cutToLimit, refused } from '../../engine/outcomes';
import { defaultLimitOf } from '../../guards/limit/limit.guard';
import { openPager } from '../../guards/pagination/pager';
import type { Call } from '../../pipeline/call';
import type { Row } from '../../pipeline/result';
import { metadataOf } from '../mapping';
import type { Source } from '../source';
import { EntityOrder, withTablesOf } from './entity-order';
import { pageEntities } from './entity-paging';
import { EntityRows, toManyAliases } from './entity-rows';
import { type Builder, temporarily } from './internals';

/** Supplies the rows from which TypeORM builds the entities. `load` sends the builder's own SELECT. */
export type RowSupplier = (load: () => Promise<Row[]>) => Promise<Row[]>;

const NO_WINDOW = { skip: undefined, take: undefined, offset: undefined, limit: undefined };

/** Copies the builder now, and reads the catalog only if the rows are needed. */
function entityRows(source: Source, builder: Builder, runner: QueryRunner): () => Promise<EntityRows> {
  // TypeORM's own cache would answer every derived statement with one identifier's rows.
  const base = builder.clone().cache(false);
  Object.assign(base.expressionMap, NO_WINDOW);
  return async () => {
    const catalog = await source.channelOf(runner).catalog.consult((open) => withTablesOf(base, open));
    return new EntityRows(base, new EntityOrder(base, source.dataSource, catalog), source.dataSource, runner);
  };
}

function isFor({ options: { entity } }: Pager, metadata: EntityMetadata, { dataSource }: Source): boolean {
  return !entity || metadataOf(dataSource, entity)?.tablePath === metadata.tablePath;
}

function paged(source: Source, builder: Builder, runner: QueryRunner, call: Call, pager: Pager): RowSupplier {
  const { skip, take, offset, limit } = builder.expressionMap;
  pager.taken = true;
  return async () => {
    const rows = await entityRows(source, builder, runner)();
    const channel = source.channelOf(runner);
    try {
      if (call.settings.lint) {
        const [sql, parameters] = rows.base.getQueryAndParameters();
        await source.dispatcher.preparer.prepare(channel, { sql, parameters }, call);
      }
      const own = { offset: offset ?? skip ?? 0, limit: limit ?? take ?? undefined };
      return await within({ skipLint: true }, () => pageEntities(pager, call, channel.dialect, rows, own));
    } catch (error) {
      return refused(call, error);
    }
  };
}

/** Reads one row more than the limit. Only an overflow over a to-many join needs a second look, by whole entities. */
function limited(
  source: Source,
  builder: Builder,
  runner: QueryRunner,
  call: Call,
  limit: number,
  onCut: () => void,
): RowSupplier {
  const { skip, offset, mainAlias } = builder.expressionMap;
  const metadata = mainAlias?.metadata as EntityMetadata;
  const cut = <T>(items: T[]): T[] => {
    if (items.length > limit) onCut();
    return cutToLimit(items, limit, call, [metadata.tableName]);
  };
  if (metadata.primaryColumns.length === 0 || toManyAliases(builder).length === 0) {
    return (load) => temporarily(builder, { limit: limit + 1, offset: offset ?? skip }, load).then(cut);
  }
  return async (load) => {
    const secondLook = entityRows(source, builder, runner);
    const first = skip ? undefined : await temporarily(builder, { limit: limit + 1 }, load);
    if (first && first.length <= limit) return first;
    const rows = await secondLook();
    const keys = rows.order.withTies(rows.order.own(), false);
    return cut(await within({ skipLint: true }, () => rows.fetch(rows.base, keys, skip ?? 0, limit + 1))).flat();
  };
}

/** How an entity read by the application gets its rows, if not simply as TypeORM would. */
export function supplierFor(
  source: Source,
  builder: Builder,
  runner: QueryRunner,
  call: Call,
  onPartial: () => void,
): RowSupplier | undefined {
  const { mainAlias, take, limit, offset } = builder.expressionMap;
  if (!mainAlias?.hasMetadata) return undefined;
  const pager = openPager(call);
  if (pager && isFor(pager, mainAlias.metadata, source)) {
    onPartial();
    return paged(source, builder, runner, call, pager);
  }
  const defaultLimit = defaultLimitOf(call);
  // An offset over a to-many join counts rows, not entities, so there is no whole number of entities to keep.
  const hasOwnLimit = (take ?? limit ?? undefined) !== undefined || (!!offset && toManyAliases(builder).length > 0);
  return defaultLimit === undefined || hasOwnLimit
    ? undefined
    : limited(source, builder, runner, call, defaultLimit, onPartial);
}
