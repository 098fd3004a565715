import {
  type EntityManager,
  type EntityMetadata,
  type ObjectLiteral,
  type QueryResult,
  type QueryRunner,
  UpdateResult,
} from 'typeorm';
import { OrmUtils } from 'typeorm/util/OrmUtils';
import type { Row } from '../../pipeline/result';
import { beneath } from '../../support/wrap';
import { purposeOfWrite } from '../builders/write';
import { isObject } from '../entities/properties';
import { classIn } from '../own-copy';
import type { Source } from '../source';
import { withState } from '../state';
import { type Flat, flatId, flatRead, flatUpdate } from './flat-statements';
import { plainCall, plainEntityOf, statementOf, unlessItThrows, Updator } from './plain-calls';
import { entitiesIn, readsPlainly } from './plain-lookups';
import { isTested } from './tested-code';
import { announceLoad } from './unheard-events';

/** What TypeORM knows of one entity while it saves that. */
interface Subject {
  readonly metadata: EntityMetadata;
  readonly entity: ObjectLiteral;
  readonly identifier: ObjectLiteral;
  databaseEntity?: ObjectLiteral;
  databaseEntityLoaded: boolean;
  generatedMap?: ObjectLiteral;
  createValueSetAndPopChangeMap(): ObjectLiteral;
}

/** It finds the changes, calls the listeners, writes, and shows the entity what was generated. */
interface Executor {
  readonly hasExecutableOperations: boolean;
  readonly updateSubjects: readonly Subject[];
  execute(): Promise<void>;
  executeUpdateOperations: () => Promise<void>;
}

const Subject = classIn<new (options: object) => Subject>('persistence', 'Subject');
const Executor = classIn<new (runner: QueryRunner, subjects: Subject[]) => Executor>('persistence', 'SubjectExecutor');

const LINKERS = ['OneToMany', 'OneToOneInverseSide', 'ManyToMany'].flatMap(
  (kind) =>
    classIn<new (subjects: Subject[]) => { build(): void }>('persistence/subject-builder', `${kind}SubjectBuilder`) ??
    [],
);

const RESOLVED = Promise.resolve();
const FOR_SAVE = {
  loadEagerRelations: false,
  loadRelationIds: { relations: [], disableMixedMap: true },
  withDeleted: true,
};

const hasRelations = ({ relations }: EntityMetadata, entity: ObjectLiteral): boolean =>
  relations.some((relation) => relation.getEntityValue(entity) !== undefined);

async function load(source: Source, runner: QueryRunner, subject: Subject, flat: Flat): Promise<void> {
  const { metadata, identifier } = subject;
  const [sql, values] = statementOf(source, flat, () => {
    const builder = runner.manager.createQueryBuilder(metadata.target, metadata.targetName).setFindOptions(FOR_SAVE);
    builder.expressionMap.queryEntity = true;
    return builder.whereInIds([identifier]);
  });
  const { records } = (await runner.query(sql, values, true)) as QueryResult<Row>;
  const entities = entitiesIn(source, metadata, metadata.targetName, records, runner);
  const listening = entities.length > 0 && announceLoad(runner, metadata, entities);
  if (listening) await listening;
  subject.databaseEntity = entities.find((each) => OrmUtils.compareIds(identifier, metadata.getEntityIdMap(each)));
  subject.databaseEntityLoaded = true;
}

async function update(source: Source, runner: QueryRunner, subject: Subject, where: Flat): Promise<void> {
  const { metadata, identifier } = subject;
  const { driver } = source.dataSource;
  const changes = subject.createValueSetAndPopChangeMap();
  const map = { mainAlias: { metadata }, extraReturningColumns: [] as EntityMetadata['columns'] };
  const updator = new (Updator as NonNullable<typeof Updator>)(runner, map);
  const returned = (map.extraReturningColumns = updator.getUpdationReturningColumns());
  const [sql, values] = statementOf(source, flatUpdate(metadata, driver, changes, where, returned), () => {
    const builder = runner.manager.createQueryBuilder().update(metadata.target).set(changes).whereEntity(identifier);
    builder.expressionMap.extraReturningColumns = returned;
    return builder;
  });
  const result = UpdateResult.from(await runner.query(sql, values, true));
  if (returned.length > 0) await updator.update(result, [identifier]);
  const generated = result.generatedMaps.at(0);
  if (!generated) return;
  for (const column of metadata.columns) {
    const value: unknown = column.getEntityValue(generated) ?? null;
    if (value !== null) column.setEntityValue(generated, driver.prepareHydratedValue(value, column));
  }
  subject.generatedMap = Object.assign(subject.generatedMap ?? {}, generated);
}

function executorOf(source: Source, runner: QueryRunner, subject: Subject): Executor {
  const { metadata, entity } = subject;
  const subjects = [subject];
  // It may have been given one while its row was read.
  const isLinked = hasRelations(metadata, entity);
  if (isLinked) for (const Linker of LINKERS) new Linker(subjects).build();
  const executor = new (Executor as NonNullable<typeof Executor>)(runner, subjects);
  const usual = executor.executeUpdateOperations;
  const updatePlainly = (): Promise<void> => {
    const where = executor.updateSubjects.length > 0 && flatId(metadata, source.dataSource, subject.identifier);
    if (!where) return usual.call(executor);
    const purpose = purposeOfWrite(source, source.call(), metadata.tableName, undefined);
    return withState(purpose, () => update(source, runner, subject, where));
  };
  if (!isLinked) executor.executeUpdateOperations = updatePlainly;
  return executor;
}

async function inOwnTransaction(runner: QueryRunner, executor: Executor): Promise<void> {
  try {
    await runner.startTransaction();
    await executor.execute();
    await runner.commitTransaction();
  } catch (error) {
    await runner.rollbackTransaction().catch(() => undefined);
    throw error;
  }
}

async function save(
  source: Source,
  metadata: EntityMetadata,
  entity: ObjectLiteral,
  proceed: () => unknown,
): Promise<unknown> {
  // TypeORM looks at the entity after one microtask.
  await RESOLVED;
  const subject = new (Subject as NonNullable<typeof Subject>)({
    metadata,
    entity,
    canBeInserted: true,
    canBeUpdated: true,
  });
  const where =
    subject.identifier && !hasRelations(metadata, entity)
      ? flatId(metadata, source.dataSource, subject.identifier)
      : undefined;
  const flat = where && flatRead(metadata, source.dataSource.driver, 'save', where);
  if (!flat) return proceed();
  const runner = source.dataSource.createQueryRunner();
  const { data } = runner;
  try {
    await withState({ mayBeUpkeep: false }, () => load(source, runner, subject, flat));
    const executor = executorOf(source, runner, subject);
    if (executor.hasExecutableOperations)
      await (runner.isTransactionActive ? executor.execute() : inOwnTransaction(runner, executor));
    return entity;
  } finally {
    runner.data = data;
    await runner.release();
  }
}

/**
 * Saves one entity that has its id and no relation, by TypeORM's own executor but without query builders. It is called
 * inside the saving, and `proceed` goes TypeORM's own way.
 */
export function savePlainly(
  source: Source,
  manager: EntityManager,
  args: readonly unknown[],
  proceed: () => unknown,
): unknown {
  const [target, entity, options] = isObject(args[0]) ? [args[0].constructor, args[0], args[1]] : args;
  const isSingle = isObject(entity) && !Array.isArray(entity) && options === undefined && !manager.queryRunner;
  const start = (): unknown => {
    const metadata = isTested(beneath((manager as { save: unknown }).save)) && plainEntityOf(source, target);
    const isPlain =
      metadata && !metadata.treeType && metadata.hasId(entity as ObjectLiteral) && readsPlainly(source, metadata);
    return isPlain && plainCall(source, 'save', manager, metadata)
      ? save(source, metadata, entity as ObjectLiteral, proceed)
      : undefined;
  };
  return (isSingle && Subject && Executor && LINKERS.length === 3 ? unlessItThrows(start) : undefined) ?? proceed();
}
