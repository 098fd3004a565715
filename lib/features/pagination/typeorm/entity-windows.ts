import type { DataSource, QueryRunner } from 'typeorm';
import type { Row } from '../../../pipeline/result';
import { type Builder, copyOf, loadRows } from '../../../typeorm/builders/internals';
import { channelOf, type Source } from '../../../typeorm/source';
import type { KeysetCondition } from '../keyset';
import { type EntityKey, EntityOrder, withTablesOf } from './entity-order';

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

  constructor(protected readonly query: EntityQuery) {
    ({ base: this.base, order: this.order } = query);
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
    const { main } = this.order;
    const names = main.metadata.primaryColumns.map((column) => this.order.outputName(main.name, column));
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

const NO_WINDOW = { skip: undefined, take: undefined, offset: undefined, limit: undefined };

/** Over a join, TypeORM ignores `take(0)` unless there is a skip. */
export function takeOf({ expressionMap: { take, skip, joinAttributes } }: Builder): number | undefined {
  return take === 0 && !skip && joinAttributes.length > 0 ? undefined : take;
}

/** Made before the first await, as the caller may go on to change its builder. */
export function baseOf(builder: Builder): Builder {
  // TypeORM's own cache would answer every derived statement with one identifier's rows.
  const base = copyOf(builder).cache(false);
  Object.assign(base.expressionMap, NO_WINDOW);
  return base;
}

export async function queryOf(source: Source, base: Builder, runner: QueryRunner): Promise<EntityQuery> {
  const { dataSource } = source;
  const catalog = await channelOf(runner).catalog.consult((open) => withTablesOf(base, open));
  return { base, order: new EntityOrder(base, dataSource, catalog), dataSource, runner };
}
