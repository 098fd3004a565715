import { isDeepStrictEqual } from 'node:util';
import {
  EntityManager,
  type EntityMetadata,
  InsertQueryBuilder,
  type InsertResult,
  type ObjectLiteral,
  type QueryBuilder,
  type QueryRunner,
  SelectQueryBuilder,
  UpdateQueryBuilder,
  type UpdateResult,
  Repository,
} from 'typeorm';
import type { Call } from '../../pipeline/call';
import { beneath } from '../../support/wrap';
import type { PlainKind } from '../hooks';
import { classIn } from '../own-copy';
import { CHANNEL, type GuardedRunner, type Source } from '../source';
import type { Flat } from './flat-statements';
import { fitsMemo, proved } from './memo';
import { isTested, testOf } from './tested-code';
import { isHeard, namesOf } from './unheard-events';

/** A manager with its methods as values. */
export type Manager = { [Name in keyof EntityManager]: EntityManager[Name] };

type Methods = Record<string, unknown>;
type Built = [sql: string, parameters: unknown[]];

/** It shows an entity what the database has generated for it. */
interface UpdatorClass {
  new (
    runner: QueryRunner,
    map: object,
  ): {
    insert(result: InsertResult, rows: ObjectLiteral[]): Promise<void>;
    update(result: UpdateResult, ids: ObjectLiteral[]): Promise<void>;
    getUpdationReturningColumns(): EntityMetadata['columns'];
  };
  readonly prototype: object;
}

export const Updator = classIn<UpdatorClass>('query-builder', 'ReturningResultsEntityUpdator');
const broadcaster = classIn('subscriber', 'Broadcaster')?.prototype;
const { queryBuilderRegistry } = SelectQueryBuilder as unknown as { queryBuilderRegistry?: object };

const OF_ALL =
  'obtainQueryRunner getQuery getQueryAndParameters getParameters createParameter setParameter escape createComment ' +
  'getTableName replacePropertyNamesForTheWholeQuery';
const OF_WHERE =
  'getWhereCondition getWherePredicateCondition createWhereExpression createWhereClausesExpression ' +
  'createWhereConditionExpression';
const OF_WRITES = `${OF_ALL} execute createReturningExpression getMainTableName`;

const selects = testOf(
  SelectQueryBuilder.prototype,
  `${OF_ALL} ${OF_WHERE} select from createFromAlias andWhere take setFindOptions applyFindOptions buildWhere ` +
    'getOne getRawAndEntities executeEntitiesAndRawResults loadRawResults createSelectExpression ' +
    'buildEscapedEntityColumnSelects buildColumnSelectionExpression findEntityColumnSelects ' +
    'createSelectDistinctExpression createTableLockExpression createJoinExpression createOrderByExpression ' +
    'createLimitOffsetExpression createLockExpression',
);
const updates = [
  testOf(SelectQueryBuilder.prototype, 'update createFromAlias'),
  testOf(queryBuilderRegistry, 'UpdateQueryBuilder'),
  testOf(
    UpdateQueryBuilder.prototype,
    `${OF_WRITES} ${OF_WHERE} set where whereInIds getWhereInIdsCondition getPredicates createPropertyPath ` +
      'createUpdateExpression',
  ),
];

/** For each kind of call, the events that it would not announce, and the code that it leaves out. */
const KINDS = {
  lookup: { events: [], tests: [selects] },
  save: {
    events: [],
    tests: [
      selects,
      ...updates,
      testOf(SelectQueryBuilder.prototype, 'getMany where whereInIds getWhereInIdsCondition'),
      testOf(UpdateQueryBuilder.prototype, 'whereEntity'),
      testOf(EntityManager.prototype, 'getRepository'),
      testOf(Repository.prototype, 'createQueryBuilder'),
      testOf(Updator?.prototype, 'update'),
      testOf(classIn('persistence', 'EntityPersistExecutor')?.prototype, 'execute'),
      testOf(classIn('persistence', 'SubjectDatabaseEntityLoader')?.prototype, 'load'),
      testOf(classIn('persistence', 'SubjectExecutor')?.prototype, 'executeUpdateOperations'),
    ],
  },
  update: {
    events: [namesOf('BeforeUpdate'), namesOf('AfterUpdate')],
    tests: [...updates, testOf(broadcaster, 'broadcast broadcastBeforeUpdateEvent broadcastAfterUpdateEvent')],
  },
  insert: {
    events: [namesOf('BeforeInsert'), namesOf('AfterInsert')],
    tests: [
      testOf(SelectQueryBuilder.prototype, 'insert'),
      testOf(queryBuilderRegistry, 'InsertQueryBuilder'),
      testOf(broadcaster, 'broadcastBeforeInsertEvent broadcastAfterInsertEvent'),
      testOf(Updator?.prototype, 'insert'),
      testOf(
        InsertQueryBuilder.prototype,
        `${OF_WRITES} into createFromAlias values createInsertExpression getInsertedColumns ` +
          'createColumnNamesExpression createValuesExpression createColumnValueExpression',
      ),
    ],
  },
};

/** The entity that a manager's method is called for, unless it has subclasses or is one. */
export function plainEntityOf({ dataSource }: Source, target: unknown): EntityMetadata | undefined {
  const isNamed = typeof target === 'function' || typeof target === 'string';
  // As a builder asks for it, since an application may answer with other metadata for each request.
  const metadata = isNamed && dataSource.hasMetadata(target) ? dataSource.getMetadata(target) : undefined;
  return metadata?.discriminatorColumn ? undefined : metadata;
}

function buildsAsTested(manager: Methods, dataSource: Methods, driver: Methods): boolean {
  return (
    isTested(beneath(manager.createQueryBuilder)) &&
    isTested(manager.normalizeAndValidateWhereCriteria) &&
    isTested(beneath(dataSource.createQueryBuilder)) &&
    isTested(beneath(driver.escapeQueryWithParameters)) &&
    isTested(driver.createParameter) &&
    isTested(driver.escape)
  );
}

/** The circumstances of a manager's call, if neither the application nor a feature would miss its query builder. */
export function plainCall(
  source: Source,
  kind: PlainKind,
  manager: EntityManager,
  metadata: EntityMetadata,
): Call | undefined {
  const { dataSource } = source;
  const { events, tests } = KINDS[kind];
  const runner: GuardedRunner | undefined = manager.queryRunner;
  if (manager.connection !== dataSource || (runner && !runner[CHANNEL])) return undefined;
  source.restoreHooks();
  const isUsual =
    !events.some((names) => isHeard(source, names, metadata)) &&
    tests.every((test) => test()) &&
    buildsAsTested(
      manager as unknown as Methods,
      dataSource as unknown as Methods,
      dataSource.driver as unknown as Methods,
    );
  const call = isUsual ? source.call() : undefined;
  if (!call || (call.purpose.origin && kind !== 'save')) return undefined;
  return source.hooks.needsBuilder?.some((needs) => needs(call, metadata, kind)) ? undefined : call;
}

/** An error, as from a getter of the caller's, is left for TypeORM to meet and to report in its own way. */
export function unlessItThrows<T>(start: () => T | undefined): T | undefined {
  try {
    return start();
  } catch {
    return undefined;
  }
}

/** Every text is a builder's. It is kept only if that has bound the very same values. */
export function statementOf(
  { texts }: Source,
  flat: Flat | undefined,
  builderOf: () => QueryBuilder<ObjectLiteral>,
): Built {
  const build = (): Built => builderOf().getQueryAndParameters();
  if (!flat || !fitsMemo(flat.key)) return build();
  const known = texts.get(flat.key);
  if (known !== undefined) return proved([known, flat.values] as Built, build);
  const [sql, values] = build();
  if (isDeepStrictEqual(values, flat.values)) texts.set(flat.key, sql);
  return [sql, values];
}
