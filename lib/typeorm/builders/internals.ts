import type { EntityMetadata, ObjectLiteral, QueryRunner, SelectQueryBuilder, UpdateQueryBuilder } from 'typeorm';
import { readSql } from '../../pipeline/plan';
import type { Row } from '../../pipeline/result';
import type { Dialect } from '../../sql/dialect';
import type { Script } from '../../sql/structure';
import type { EntityRead } from '../hooks';

export interface Builder extends SelectQueryBuilder<ObjectLiteral> {
  /** Set only until TypeORM asks for the rows, which it does before its first await. */
  rowSupplier?: EntityRead['supplier'];
  /** The last read returned fewer entities than the query has, so its length does not tell the total. */
  isPartial?: boolean;
}

type Clause = 'Select' | 'Cte' | 'Join' | 'Where' | 'GroupBy' | 'Having' | 'OrderBy' | 'LimitOffset' | 'Lock';

/** A builder with its protected members, for an override. */
export interface Opened
  extends Pick<Builder, keyof Builder>, Record<`create${'Comment' | `${Clause}Expression`}`, () => string> {
  parameterIndex: number;
  readonly parentQueryBuilder?: object;
  readonly relationMetadatas: unknown[];
  readonly createParameter: (value: unknown) => string;
  readonly replacePropertyNamesForTheWholeQuery: (statement: string) => string;
  readonly executeEntitiesAndRawResults: (runner: QueryRunner) => Promise<Loaded>;
  readonly loadRawResults: (runner: QueryRunner) => Promise<Row[]>;
}

export interface Loaded {
  readonly raw: Row[];
  readonly entities: ObjectLiteral[];
}

export type WriteBuilder = UpdateQueryBuilder<ObjectLiteral>;

/** The entity that the builder reads or writes, if it has one. */
export const entityOf = ({
  expressionMap: { mainAlias },
}: Pick<Builder, 'expressionMap'>): EntityMetadata | undefined =>
  mainAlias?.hasMetadata ? mainAlias.metadata : undefined;

/** The protected method that sends a builder's SELECT, through TypeORM's own cache. */
export function loadRows(builder: Builder, runner: QueryRunner): Promise<Row[]> {
  return (builder as unknown as { loadRawResults(runner: QueryRunner): Promise<Row[]> }).loadRawResults(runner);
}

/** Runs `work` with parts of the builder changed. Only what `work` does before its first await sees the change. */
export function temporarily<T>(
  { expressionMap }: Builder,
  changes: Partial<Builder['expressionMap']>,
  work: () => T,
): T {
  const { skip, take, offset, limit } = expressionMap;
  Object.assign(expressionMap, changes);
  try {
    return work();
  } finally {
    Object.assign(expressionMap, { skip, take, offset, limit });
  }
}

/** A clone loses this flag, which adds the primary keys that TypeORM tells the rows of a partial select apart by. */
export function copyOf(builder: Builder): Builder {
  const copy = builder.clone();
  copy.expressionMap.queryEntity = true;
  return copy;
}

export const runnerOf = (builder: object): QueryRunner | undefined =>
  (builder as { queryRunner?: QueryRunner }).queryRunner;

/** What tells the builder's calls from others, for tracing them. */
export function subjectOf({ expressionMap: { mainAlias } }: Pick<Builder, 'expressionMap'>): string {
  return mainAlias?.hasMetadata ? mainAlias.metadata.tableName : (mainAlias?.name ?? '');
}

/** The aliases that can have several rows for one entity. */
export function toManyAliases({ expressionMap }: Builder): string[] {
  const many = expressionMap.aliases
    .filter((alias) => alias.type === 'from' && alias.name !== expressionMap.mainAlias?.name)
    .map(({ name }) => name);
  for (const { relation, alias, parentAlias } of expressionMap.joinAttributes) {
    if (!relation || relation.isOneToMany || relation.isManyToMany || many.includes(parentAlias ?? ''))
      many.push(alias.name);
  }
  return many;
}

const NAMED_PARAMETER = /:(?:\.\.\.)?([A-Za-z0-9_.]+)/g;

/** Parses a builder's text, in which the parameters still have their names. They are read as strings. */
export function readBuiltSql(sql: string, parameters: ObjectLiteral, dialect: Dialect): Script {
  const masked = sql.replace(NAMED_PARAMETER, (all, name: string) =>
    name in parameters ? `'${' '.repeat(all.length - 2)}'` : all,
  );
  return { ...readSql(masked, dialect), sql };
}
