import { type EntityManager, type EntityMetadata, InsertResult, type ObjectLiteral, UpdateResult } from 'typeorm';
import { override } from '../../support/wrap';
import { purposeOfWrite } from '../builders/write';
import { isObject } from '../entities/properties';
import type { Source } from '../source';
import { withState } from '../state';
import { type Flat, flatCriteria, flatInsert, flatUpdate } from './flat-statements';
import { type Manager, plainCall, plainEntityOf, statementOf, unlessItThrows, Updator } from './plain-calls';
import { isTested } from './tested-code';

/** Each write waits as many microtasks as TypeORM takes to announce it, which keeps the order of statements. */
const RESOLVED = Promise.resolve();

const isOneRow = (values: unknown): values is ObjectLiteral => isObject(values) && !Array.isArray(values);

async function update(
  source: Source,
  manager: EntityManager,
  metadata: EntityMetadata,
  criteria: unknown,
  where: Flat,
  changes: ObjectLiteral,
): Promise<UpdateResult> {
  const { dataSource } = source;
  const runner = manager.queryRunner ?? dataSource.createQueryRunner();
  try {
    await RESOLVED.then();
    const [sql, values] = statementOf(source, flatUpdate(metadata, dataSource.driver, changes, where), () => {
      const builder = manager.createQueryBuilder().update(metadata.target).set(changes);
      return isObject(criteria) ? builder.where(criteria) : builder.whereInIds(criteria);
    });
    return UpdateResult.from(await runner.query(sql, values, true));
  } finally {
    if (runner !== manager.queryRunner) await runner.release();
  }
}

async function insert(
  source: Source,
  manager: EntityManager,
  metadata: EntityMetadata,
  row: ObjectLiteral,
): Promise<InsertResult> {
  const { dataSource } = source;
  const runner = manager.queryRunner ?? dataSource.createQueryRunner();
  try {
    await RESOLVED;
    const extraReturningColumns = metadata.getInsertionReturningColumns();
    const map = { mainAlias: { metadata }, extraReturningColumns, locallyGenerated: {} };
    const [sql, values] = statementOf(
      source,
      flatInsert(metadata, dataSource.driver, row, extraReturningColumns),
      () => {
        const builder = manager.createQueryBuilder().insert().into(metadata.target).values(row);
        Object.assign(builder.expressionMap, { extraReturningColumns, locallyGenerated: map.locallyGenerated });
        return builder;
      },
    );
    const result = InsertResult.from(await runner.query(sql, values, true));
    await new (Updator as NonNullable<typeof Updator>)(runner, map).insert(result, [row]);
    return result;
  } finally {
    if (runner !== manager.queryRunner) await runner.release();
  }
}

/** These two give undefined if the write must go TypeORM's own way. */
function plainUpdate(source: Source, manager: EntityManager, [target, given, changes, options]: unknown[]): unknown {
  const metadata = options === undefined && isOneRow(changes) ? plainEntityOf(source, target) : undefined;
  // TypeORM reads the criteria at once, and the changes later.
  const where = metadata && flatCriteria(metadata, source.dataSource, given);
  const call = where && plainCall(source, 'update', manager, metadata);
  if (!call) return undefined;
  const criteria = isObject(given) ? { ...given } : given;
  const purpose = purposeOfWrite(source, call, metadata.tableName, undefined);
  return withState(purpose, () => update(source, manager, metadata, criteria, where, changes as ObjectLiteral));
}

function plainInsert(source: Source, manager: EntityManager, [target, row]: unknown[]): unknown {
  const metadata = isOneRow(row) ? plainEntityOf(source, target) : undefined;
  const call = metadata && plainCall(source, 'insert', manager, metadata);
  if (!call) return undefined;
  const purpose = purposeOfWrite(source, call, metadata.tableName, undefined);
  return withState(purpose, () => insert(source, manager, metadata, row as ObjectLiteral));
}

/** Has a manager send an `update()` by equal columns, and an `insert()` of one row, without TypeORM's `execute()`. */
export function shortenWrites(source: Source, prototype: object): void {
  override<EntityManager>(prototype as EntityManager, (base: Manager) => ({
    update(...args) {
      const running = isTested(base.update) ? unlessItThrows(() => plainUpdate(source, this, args)) : undefined;
      return running ?? base.update.apply(this, args);
    },

    insert(...args) {
      const running = isTested(base.insert) ? unlessItThrows(() => plainInsert(source, this, args)) : undefined;
      return running ?? base.insert.apply(this, args);
    },
  }));
}
