import type { ObjectLiteral, QueryRunner, SelectQueryBuilder } from 'typeorm';
import type { Rules } from '../../context/context';
import type { Row } from '../../pipeline/result';

export type Builder = SelectQueryBuilder<ObjectLiteral>;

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

/** The call's scopes, each with the entity that its alias stands for in this builder among its tables. */
export function scopeFor({ expressionMap }: Pick<Builder, 'expressionMap'>, { dataScope }: Rules): Rules['dataScope'] {
  return dataScope?.withAliases(
    (alias) =>
      expressionMap.aliases.find(({ name, hasMetadata }) => hasMetadata && name.toLowerCase() === alias.toLowerCase())
        ?.metadata.name,
  );
}

/** A clone loses this flag, which adds the primary keys that TypeORM tells the rows of a partial select apart by. */
export function copyOf(builder: Builder): Builder {
  const copy = builder.clone();
  copy.expressionMap.queryEntity = true;
  return copy;
}

/** What tells the builder's calls from others, for tracing them. */
export function subjectOf({ expressionMap: { mainAlias } }: Pick<Builder, 'expressionMap'>): string {
  return mainAlias?.hasMetadata ? mainAlias.metadata.tableName : (mainAlias?.name ?? '');
}
