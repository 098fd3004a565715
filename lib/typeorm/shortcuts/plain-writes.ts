import { isDeepStrictEqual } from 'node:util';
import {
  type EntityManager,
  type EntityMetadata,
  InsertQueryBuilder,
  InsertResult,
  type ObjectLiteral,
  type QueryBuilder,
  type QueryResult,
  type QueryRunner,
  SelectQueryBuilder,
  UpdateQueryBuilder,
  UpdateResult,
} from 'typeorm';
import { within } from '../../context/frames';
import { optionalPeer } from '../../support/optional-peer';
import { beneath, override } from '../../support/wrap';
import { purposeOfWrite } from '../builders/write';
import { metadataOf } from '../entities/mapping';
import { isObject } from '../entities/properties';
import { isOfOwnCopy } from '../own-copy';
import { CHANNEL, type GuardedRunner, type Source } from '../source';
import type { OrmState } from '../state';
import { type Flat, flatCriteria, flatInsert, flatUpdate } from './flat-statements';
import { fitsMemo, proved } from './memo';
import { isTested, testOf } from './tested-code';
import { isHeard, namesOf } from './unheard-events';

type Methods = Record<string, unknown>;
type Built = [sql: string, parameters: unknown[]];

/** It shows an entity what the database has generated for it. */
interface UpdatorClass {
  new (runner: QueryRunner, map: object): { insert(result: InsertResult, rows: ObjectLiteral[]): Promise<void> };
  readonly prototype: object;
}

const Updator = optionalPeer<Record<string, UpdatorClass>>(
  'typeorm/query-builder/ReturningResultsEntityUpdator',
)?.ReturningResultsEntityUpdator;
const Broadcaster = optionalPeer<Record<string, { prototype: object }>>('typeorm/subscriber/Broadcaster')?.Broadcaster;
const { queryBuilderRegistry } = SelectQueryBuilder as unknown as { queryBuilderRegistry?: object };

const OF_BOTH =
  'execute obtainQueryRunner getQuery getQueryAndParameters getParameters createParameter setParameter escape ' +
  'createComment createReturningExpression getTableName getMainTableName replacePropertyNamesForTheWholeQuery';

/** For each kind of write, its events and all the code that is left out. */
const KINDS = {
  update: {
    events: [namesOf('BeforeUpdate'), namesOf('AfterUpdate')],
    tests: [
      testOf(SelectQueryBuilder.prototype, 'update createFromAlias'),
      testOf(queryBuilderRegistry, 'UpdateQueryBuilder'),
      testOf(Broadcaster?.prototype, 'broadcast broadcastBeforeUpdateEvent broadcastAfterUpdateEvent'),
      testOf(
        UpdateQueryBuilder.prototype,
        `${OF_BOTH} set where whereInIds getWhereInIdsCondition getWhereCondition getPredicates createPropertyPath ` +
          'getWherePredicateCondition createUpdateExpression createWhereExpression createWhereClausesExpression ' +
          'createWhereConditionExpression',
      ),
    ],
  },
  insert: {
    events: [namesOf('BeforeInsert'), namesOf('AfterInsert')],
    tests: [
      testOf(SelectQueryBuilder.prototype, 'insert'),
      testOf(queryBuilderRegistry, 'InsertQueryBuilder'),
      testOf(Broadcaster?.prototype, 'broadcastBeforeInsertEvent broadcastAfterInsertEvent'),
      testOf(Updator?.prototype, 'insert'),
      testOf(
        InsertQueryBuilder.prototype,
        `${OF_BOTH} into createFromAlias values createInsertExpression getInsertedColumns createColumnNamesExpression ` +
          'createValuesExpression createColumnValueExpression',
      ),
    ],
  },
};

const RESOLVED = Promise.resolve();

/** Sends the commonest calls of a manager's `update()` and `insert()` without a query builder, by their last text. */
class PlainWrites {
  constructor(private readonly source: Source) {}

  /** Undefined if the call must go TypeORM's own way. */
  purposeOf(kind: keyof typeof KINDS, manager: EntityManager, metadata: EntityMetadata): OrmState | undefined {
    const { source } = this;
    const { dataSource } = source;
    const { events, tests } = KINDS[kind];
    const runner: GuardedRunner | undefined = manager.queryRunner;
    if (manager.connection !== dataSource || (runner && !runner[CHANNEL]) || metadata.discriminatorColumn)
      return undefined;
    source.restoreHooks();
    const driver = dataSource.driver as unknown as Methods;
    const isUsual =
      !events.some((names) => isHeard(source, names, metadata)) &&
      tests.every((test) => test()) &&
      isTested(beneath((manager as unknown as Methods).createQueryBuilder)) &&
      isTested((manager as unknown as Methods).normalizeAndValidateWhereCriteria) &&
      isTested(beneath((dataSource as unknown as Methods).createQueryBuilder)) &&
      isTested(beneath(driver.escapeQueryWithParameters)) &&
      isTested(driver.createParameter) &&
      isTested(driver.escape);
    if (!isUsual) return undefined;
    const call = source.call();
    if (call.purpose.origin || source.hooks.needsBuilder?.some((needs) => needs(call, metadata, kind)))
      return undefined;
    return purposeOfWrite(source, call, metadata.tableName, undefined);
  }

  async update(
    manager: EntityManager,
    metadata: EntityMetadata,
    criteria: unknown,
    where: Flat,
    changes: ObjectLiteral,
  ): Promise<UpdateResult> {
    const { dataSource } = this.source;
    const runner = manager.queryRunner ?? dataSource.createQueryRunner();
    try {
      // As many microtasks as TypeORM takes for its event, which keeps the order of statements.
      await RESOLVED.then();
      const [sql, values] = this.built(flatUpdate(metadata, dataSource.driver, changes, where), () => {
        const builder = manager.createQueryBuilder().update(metadata.target).set(changes);
        return isObject(criteria) ? builder.where(criteria) : builder.whereInIds(criteria);
      });
      return UpdateResult.from((await runner.query(sql, values, true)) as QueryResult);
    } finally {
      if (runner !== manager.queryRunner) await runner.release();
    }
  }

  async insert(manager: EntityManager, metadata: EntityMetadata, row: ObjectLiteral): Promise<InsertResult> {
    const { dataSource } = this.source;
    const runner: QueryRunner = manager.queryRunner ?? dataSource.createQueryRunner();
    try {
      await RESOLVED;
      const extraReturningColumns = metadata.getInsertionReturningColumns();
      const map = { mainAlias: { metadata }, extraReturningColumns, locallyGenerated: {} };
      const [sql, values] = this.built(flatInsert(metadata, dataSource.driver, row, extraReturningColumns), () => {
        const builder = manager.createQueryBuilder().insert().into(metadata.target).values(row);
        Object.assign(builder.expressionMap, { extraReturningColumns, locallyGenerated: map.locallyGenerated });
        return builder;
      });
      const result = InsertResult.from((await runner.query(sql, values, true)) as QueryResult);
      await new (Updator as UpdatorClass)(runner, map).insert(result, [row]);
      return result;
    } finally {
      if (runner !== manager.queryRunner) await runner.release();
    }
  }

  /** Every text is a builder's. It is kept only if that has bound the very same values. */
  private built(flat: Flat | undefined, builderOf: () => QueryBuilder<ObjectLiteral>): Built {
    const build = (): Built => builderOf().getQueryAndParameters();
    if (!flat || !fitsMemo(flat.key)) return build();
    const { texts } = this.source;
    const known = texts.get(flat.key);
    if (known !== undefined) return proved([known, flat.values] as Built, build);
    const [sql, values] = build();
    if (isDeepStrictEqual(values, flat.values)) texts.set(flat.key, sql);
    return [sql, values];
  }
}

/** On SQLite a column's default is written into the text, and may be the application's function. */
export function shortenWrites(source: Source, prototype: object): void {
  const { dataSource } = source;
  if (!isOfOwnCopy(dataSource) || source.driver.sharesConnection) return;
  const writes = new PlainWrites(source);
  const entityOf = (target: unknown, values: unknown): EntityMetadata | undefined =>
    (typeof target === 'function' || typeof target === 'string') && isObject(values) && !Array.isArray(values)
      ? metadataOf(dataSource, target as string)
      : undefined;

  override(prototype as EntityManager, (base) => ({
    update(...args) {
      const [target, criteria, changes, options] = args as unknown[];
      const metadata = options === undefined && isTested(base.update) ? entityOf(target, changes) : undefined;
      const where = metadata && flatCriteria(metadata, dataSource.driver, criteria);
      const purpose = where && writes.purposeOf('update', this, metadata);
      if (!purpose) return base.update.apply(this, args);
      // TypeORM reads the criteria at once, and the changes later.
      const given = isObject(criteria) ? { ...criteria } : criteria;
      return within({ purpose }, () => writes.update(this, metadata, given, where, changes as ObjectLiteral));
    },

    insert(...args) {
      const [target, row] = args;
      const metadata = isTested(base.insert) ? entityOf(target, row) : undefined;
      const purpose = metadata && writes.purposeOf('insert', this, metadata);
      return purpose ? within({ purpose }, () => writes.insert(this, metadata, row)) : base.insert.apply(this, args);
    },
  }));
}
