import type { EntityManager, EntityMetadata, ObjectLiteral, QueryResult, QueryRunner } from 'typeorm';
import type { Row } from '../../pipeline/result';
import { override } from '../../support/wrap';
import type { Builder } from '../builders/internals';
import { isObject } from '../entities/properties';
import type { Source } from '../source';
import { type OrmState, withState } from '../state';
import { type Flat, flatCriteria, flatRead, isLiteral } from './flat-statements';
import { type Manager, plainCall, plainEntityOf, statementOf, unlessItThrows } from './plain-calls';
import { entitiesOf, loadsMore, transformsAsTested } from './plain-reads';
import { isTested } from './tested-code';
import { announceLoad } from './unheard-events';

/** For each entity, what TypeORM's transformer must know of a SELECT of all its columns. */
const maps = new WeakMap<EntityMetadata, Builder['expressionMap']>();

/** The entities of the rows of such a SELECT. */
export function entitiesIn(
  { dataSource }: Source,
  metadata: EntityMetadata,
  alias: string,
  rows: Row[],
  runner: QueryRunner | undefined,
): ObjectLiteral[] {
  let map = maps.get(metadata);
  if (map?.mainAlias?.name !== alias)
    maps.set(metadata, (map = dataSource.createQueryBuilder(metadata.target, alias).expressionMap));
  return rows.length > 0 ? entitiesOf(map, rows, dataSource, runner) : [];
}

/** Whether one uncached statement gives all that the entity is made of. */
export const readsPlainly = ({ dataSource }: Source, metadata: EntityMetadata): boolean =>
  !dataSource.queryResultCache &&
  dataSource.options.relationLoadStrategy !== 'query' &&
  !loadsMore(metadata) &&
  transformsAsTested();

async function lookUp(
  source: Source,
  manager: EntityManager,
  metadata: EntityMetadata,
  where: ObjectLiteral,
  flat: Flat,
): Promise<ObjectLiteral | null> {
  const { dataSource } = source;
  const runner = manager.queryRunner ?? dataSource.createQueryRunner(dataSource.defaultReplicationModeForReads());
  try {
    const [sql, values] = statementOf(source, flat, () => {
      const builder = manager.createQueryBuilder(metadata.target, metadata.name).setFindOptions({ where, take: 1 });
      builder.expressionMap.queryEntity = true;
      return builder;
    });
    const { records } = (await runner.query(sql, values, true)) as QueryResult<Row>;
    if (records.length === 0) return null;
    const entities = entitiesIn(source, metadata, metadata.name, records, manager.queryRunner);
    const listening = announceLoad(runner, metadata, entities);
    if (listening) await listening;
    return entities[0] ?? null;
  } finally {
    if (runner !== manager.queryRunner) await runner.release();
  }
}

/** Undefined if the read must go TypeORM's own way. */
function plainly(
  source: Source,
  manager: EntityManager,
  target: unknown,
  where: unknown,
): Promise<unknown> | undefined {
  const { dataSource } = source;
  const metadata = isObject(where) ? plainEntityOf(source, target) : undefined;
  const criteria = metadata && readsPlainly(source, metadata) ? flatCriteria(metadata, dataSource, where) : undefined;
  const flat = metadata && criteria && flatRead(metadata, dataSource.driver, 'lookup', criteria);
  const call = metadata && flat && plainCall(source, 'lookup', manager, metadata);
  if (!call) return undefined;
  const callSite = source.runtime.callSites.enter(call, 'read', metadata.tableName);
  const state: OrmState = { origin: 'entity', mayBeUpkeep: false, callSite, reader: undefined };
  return withState(state, () => lookUp(source, manager, metadata, where as ObjectLiteral, flat));
}

/** Has a manager find one entity by equal columns without a query builder. */
export function shortenLookups(source: Source, prototype: object): void {
  override<EntityManager>(prototype as EntityManager, (base: Manager) => ({
    findOneBy(...args) {
      const start = (): Promise<unknown> | undefined =>
        isTested(base.findOneBy) ? plainly(source, this, args[0], args[1]) : undefined;
      return unlessItThrows(start) ?? base.findOneBy.apply(this, args);
    },

    findOne(...args) {
      const [target, options] = args;
      const isPlain = isTested(base.findOne) && isLiteral(options) && Object.keys(options).length === 1;
      const start = (): Promise<unknown> | undefined =>
        isPlain ? plainly(source, this, target, options.where) : undefined;
      return unlessItThrows(start) ?? base.findOne.apply(this, args);
    },
  }));
}
