import { type DataSource, QueryFailedError, QueryResult } from 'typeorm';
import type { Delivery } from '../../pipeline/channel';
import type { Result } from '../../pipeline/result';
import type { Opening } from '../connection/opening';
import type { Connection } from '../drivers/driver';
import { isOfOwnCopy } from '../own-copy';
import { isTested } from './tested-code';

/** How a driver with a pool sends a statement on one of its clients. */
export interface Exchange<Client> {
  /** Gives the client's own result. `payload` is the text, or what TypeORM has made of it. */
  query(client: Client, payload: unknown, values: unknown, opening?: Opening): Promise<unknown>;
  /** Whether `query` can send an opening in front of this statement. */
  readonly carries?: boolean;
  /** Has TypeORM's runner send it. */
  byRunner(): Promise<Result>;
  /** What that runner would make of the client's result. */
  fill(result: QueryResult, raw: unknown): void;
}

/** Whether a runner's own `query()` may be left out. */
export const sendsDirectly = (dataSource: DataSource, run: Connection['run']): boolean =>
  isOfOwnCopy(dataSource) && !dataSource.driver.options.maxQueryExecutionTime && isTested(run);

/**
 * Sends a statement with the log lines, the result and the error of TypeORM's `query()`. That is left out where it
 * would only add its clock, its events for no one, and a dozen promises.
 */
export function sendOnPool<Client>(
  dataSource: DataSource,
  connection: Connection,
  delivery: Delivery,
  exchange: Exchange<Client>,
): Promise<Result> {
  const { runner, run, isWatched } = connection;
  const { parameters } = delivery;
  const isUsual = !runner.isReleased && (parameters === undefined || Array.isArray(parameters));
  return isUsual && !isWatched && sendsDirectly(dataSource, run)
    ? sendDirectly(dataSource, connection, delivery, exchange)
    : exchange.byRunner();
}

async function sendDirectly<Client>(
  { logger }: DataSource,
  { runner, lease }: Connection,
  { sql, parameters, signal }: Delivery,
  exchange: Exchange<Client>,
): Promise<Result> {
  const values = parameters as unknown[] | undefined;
  const opening = exchange.carries && lease.opening?.take() ? lease.opening : undefined;
  try {
    const client = (await runner.connect()) as Client;
    if (signal?.reason) throw signal.reason;
    if (opening) logger.logQuery(opening.sql, undefined, runner);
    logger.logQuery(sql, values, runner);
    try {
      const result = new QueryResult();
      exchange.fill(result, await exchange.query(client, sql, values, opening));
      return result;
    } catch (error) {
      logger.logQueryError(error as Error, sql, values, runner);
      throw new QueryFailedError(sql, values, error as Error);
    }
  } finally {
    opening?.giveBack();
  }
}
