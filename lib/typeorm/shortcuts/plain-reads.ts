import type { DataSource, EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import type { Row } from '../../pipeline/result';
import { andThen } from '../../support/async';
import { override } from '../../support/wrap';
import { entityOf, type Loaded, type Opened, runnerOf } from '../builders/internals';
import { classIn, isOfOwnCopy } from '../own-copy';
import { proved } from './memo';
import { isTested, testOf } from './tested-code';
import { announceLoad } from './unheard-events';
import { wholeEntitiesOf } from './whole-entities';

interface TransformerClass {
  new (...parts: unknown[]): { transform(rows: Row[], alias: unknown): ObjectLiteral[] };
  readonly prototype: Record<string, unknown>;
}

const Transformer = classIn<TransformerClass>('query-builder/transformer', 'RawSqlResultsToEntityTransformer');

export const transformsAsTested = testOf(
  Transformer?.prototype,
  'transform group buildAlias getColumnsToProcess transformRawResultsGroup transformColumns transformJoins',
);

/** TypeORM 0.3 has counts of relations too. */
interface Counting {
  readonly relationCounts?: unknown[];
  readonly relationCountAttributes?: unknown[];
}

export const loadsMore = (metadata: EntityMetadata): boolean =>
  metadata.relationIds.length > 0 || Boolean((metadata as Counting).relationCounts?.length);

/** Whether one statement without a lock gives all that the entities are made of. */
function isPlain(builder: Opened): boolean {
  const map = builder.expressionMap;
  return (
    entityOf(builder) !== undefined &&
    !map.lockMode &&
    !(map.joinAttributes.length > 0 && (map.skip || map.take)) &&
    map.relationIdAttributes.length + builder.relationMetadatas.length === 0 &&
    !(map as Counting).relationCountAttributes?.length &&
    !map.aliases.some((alias) => alias.hasMetadata && loadsMore(alias.metadata))
  );
}

export function entitiesOf(
  map: Opened['expressionMap'],
  rows: Row[],
  { driver }: DataSource,
  queryRunner: QueryRunner | undefined,
): ObjectLiteral[] {
  const transform = (): ObjectLiteral[] => {
    const Class = Transformer as TransformerClass;
    const relations = Class.length > 4 ? [[], []] : [[]];
    return new Class(map, driver, ...relations, queryRunner).transform(rows, map.mainAlias);
  };
  const entities = wholeEntitiesOf(map, rows, driver, queryRunner);
  return entities ? proved(entities, transform) : transform();
}

const recordsOf = ({ records }: { records: unknown[] }): unknown[] => records;

/** Spares the commonest reads what TypeORM does for its cache, for the ids of relations and for inheritance. */
export function shortenReads(dataSource: DataSource, prototype: object): void {
  if (!isOfOwnCopy(dataSource)) return;

  function loadUncached(builder: Opened, runner: QueryRunner): Promise<unknown[]> {
    const [sql, parameters] = builder.getQueryAndParameters();
    return runner.query(sql, parameters, true).then(recordsOf);
  }

  function readPlain(builder: Opened, runner: QueryRunner): Promise<Loaded> {
    return builder.loadRawResults(runner).then((raw) => {
      if (raw.length === 0) return { raw, entities: [] };
      const entities = entitiesOf(builder.expressionMap, raw, dataSource, runnerOf(builder));
      const listening =
        builder.expressionMap.callListeners && announceLoad(runner, entityOf(builder) as EntityMetadata, entities);
      return andThen(listening, () => ({ raw, entities }));
    });
  }

  override(prototype as Opened, (base) => ({
    loadRawResults(runner) {
      const isUncached = !dataSource.queryResultCache && isTested(base.loadRawResults);
      return isUncached ? loadUncached(this, runner) : base.loadRawResults.call(this, runner);
    },

    executeEntitiesAndRawResults(runner) {
      return isTested(base.executeEntitiesAndRawResults) && transformsAsTested() && isPlain(this)
        ? readPlain(this, runner)
        : base.executeEntitiesAndRawResults.call(this, runner);
    },
  }));
}
