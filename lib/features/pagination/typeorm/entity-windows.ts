import type { DataSource, EntityMetadata, QueryRunner } from 'typeorm';
import type { Row } from '../../../pipeline/result';
import { type Builder, loadRows } from '../../../typeorm/builders/internals';
import type { KeysetCondition } from '../keyset';
import type { EntityKey, EntityOrder } from './entity-order';

export interface Window {
  readonly offset: number;
  readonly limit: number;
  readonly condition?: KeysetCondition;
  /** Further expressions to select, by alias. */
  readonly columns?: ReadonlyMap<string, string>;
}

export interface EntityQuery {
  /** A copy of the caller's builder, without a window of its own. */
  readonly base: Builder;
  readonly order: EntityOrder;
  readonly dataSource: DataSource;
  readonly runner: QueryRunner;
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

/** For a builder that becomes a subquery. MySQL warns of a time limit there, and ignores it. */
export const AS_SUBQUERY = { maxExecutionTime: 0, comment: undefined };

/** Binds the condition's values on the builder, and gives its text. */
export function bindCondition(builder: Builder, condition: KeysetCondition): string {
  const parts = condition.map((part, at) => {
    if (typeof part === 'string') return part;
    builder.setParameter(`data_guard_after_${at}`, part.bind);
    return `:data_guard_after_${at}`;
  });
  return parts.join('');
}

/** Reads windows of whole entities from one query, each in one statement. */
export abstract class EntityWindows {
  readonly base: Builder;
  readonly order: EntityOrder;
  protected readonly metadata: EntityMetadata;
  protected readonly alias: string;

  constructor(protected readonly query: EntityQuery) {
    ({ base: this.base, order: this.order } = query);
    ({ metadata: this.metadata, name: this.alias } = this.base.expressionMap.mainAlias as NonNullable<
      Builder['expressionMap']['mainAlias']
    >);
  }

  /** The query's own ORDER BY. */
  abstract own(): EntityKey[];
  /** The key as a window's condition and columns must name it. */
  abstract exposed(key: EntityKey): EntityKey;
  /** Leaves only the entities that the caller's own `skip` and `take` pick. */
  abstract keep(offset: number, limit: number): void;
  /** Each entity as its rows. An entity's place is that of its first row. */
  abstract fetch(keys: readonly EntityKey[], window: Window): Promise<Row[][]>;
  abstract count(): Promise<number>;

  /** Each entity as its rows, in the order of the first of them. */
  group(rows: readonly Row[]): Row[][] {
    const names = this.metadata.primaryColumns.map((column) => this.order.outputName(this.alias, column));
    if (names.length === 0 || !names.every((name) => name in (rows[0] ?? {}))) return rows.map((row) => [row]);
    const groups = new Map<string, Row[]>();
    for (const row of rows) {
      const key = JSON.stringify(names.map((name) => (typeof row[name] === 'bigint' ? String(row[name]) : row[name])));
      if (groups.has(key)) groups.get(key)?.push(row);
      else groups.set(key, [row]);
    }
    return [...groups.values()];
  }

  protected async countRows(sql: string, inner: Builder): Promise<number> {
    const counting = this.around(inner).select('COUNT(*)', 'total').from(`(${sql})`, 'data_guard_count');
    const [{ total }] = await loadRows(counting, this.query.runner);
    return Number(total);
  }

  /** A builder for a statement that holds the query, with what counts only on the outermost SELECT. */
  protected around(inner: Builder): Builder {
    const { dataSource, runner } = this.query;
    const { maxExecutionTime, comment } = this.base.expressionMap;
    const outer = dataSource.createQueryBuilder(runner) as Builder;
    Object.assign(outer.expressionMap, { maxExecutionTime, comment });
    return outer.setParameters(inner.getParameters()).cache(false);
  }
}
