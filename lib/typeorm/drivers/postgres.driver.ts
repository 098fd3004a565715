import type { EventEmitter } from 'node:events';
import type { Meter } from '../../guards/result-size/meter';
import { POSTGRES } from '../../sql/dialect';
import { type Connection, type DriverFactory, runThrough } from './driver';
import { readPostgresCatalog } from './postgres.catalog';
import { mayBeStale, PreparedStatements, type PreparingClient } from './postgres.prepared';

interface PgQuery {
  name?: string;
  handleDataRow(message: unknown): void;
  on(event: 'row', listener: (row: unknown, result: { rows: unknown[] }) => void): void;
}

interface PgClient extends PreparingClient {
  constructor: {
    Query: new (text: string, values: unknown, done: (error: Error | null, result: unknown) => void) => PgQuery;
  };
  query(query: PgQuery | string, values?: unknown): unknown;
  connection: PreparingClient['connection'] & { stream: { destroy(): void } };
}

interface PgRunner {
  isReleased: boolean;
  databaseConnection?: unknown;
  databaseConnectionPromise?: unknown;
  releasePostgresConnection(error: Error): Promise<void>;
}

/** Closes the connection, and leaves the runner as it was before it had one. */
function dropConnection({ runner }: Connection, client: PgClient, reason: Error): void {
  const pgRunner = runner as unknown as PgRunner;
  void pgRunner.releasePostgresConnection(reason);
  client.connection.stream.destroy();
  Object.assign(pgRunner, { isReleased: false, databaseConnection: undefined, databaseConnectionPromise: undefined });
}

function meteredQuery(
  connection: Connection,
  client: PgClient,
  text: string,
  values: unknown,
  meter: Meter | undefined,
  name?: string,
): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const query = new client.constructor.Query(text, values, (error, result) => {
      const failure = meter?.refusal ?? error;
      if (failure) reject(failure);
      else resolve(result);
    });
    query.name = name;
    if (meter?.caps) {
      query.on('row', (row, result) => {
        const refusal = meter.count(row, result.rows);
        if (!refusal) return;
        result.rows = [];
        query.handleDataRow = () => undefined;
        if (!connection.isDisposable()) return;
        dropConnection(connection, client, refusal);
        reject(refusal);
      });
    }
    client.query(query);
  });
}

const ignore = (): void => undefined;

/**
 * The pool stops listening to a client as it hands it over, and TypeORM starts a moment later. An error between the
 * two would end the process; with a listener, it fails the statement instead.
 */
function keepListening(client: EventEmitter): void {
  if (!client.listeners('error').includes(ignore)) client.on('error', ignore);
}

export const postgresDriver: DriverFactory = (dataSource) => {
  const watched = new WeakSet<EventEmitter>();
  const prepared = new PreparedStatements();
  return {
    dialect: POSTGRES,
    sharesConnection: false,
    readCatalog: readPostgresCatalog,
    timeParameter: (time) => time,

    beforeConnect() {
      const { master, slaves } = dataSource.driver as unknown as { master?: EventEmitter; slaves: EventEmitter[] };
      if (!master || watched.has(master)) return;
      watched.add(master);
      for (const pool of [master, ...slaves]) pool.on('acquire', keepListening);
    },

    send(connection, delivery) {
      const { sql, parameters, meter } = delivery;
      // A stale statement would abort a transaction, where it cannot be tried again.
      const max =
        connection.inTransaction || !Array.isArray(parameters) || parameters.length === 0
          ? undefined
          : delivery.prepared;
      if (!meter?.caps && !max) return connection.run.call(connection.runner, sql, parameters, true);
      return runThrough(connection, delivery, (client: PgClient) => ({
        query(text: string, values: unknown) {
          // pg-native hands over whole results.
          if (!client.connection) return client.query(text, values);
          const name = max ? prepared.nameFor(client, text, max) : undefined;
          const sending = meteredQuery(connection, client, text, values, meter, name);
          if (!name) return sending;
          return sending.catch((error: unknown) => {
            if (!mayBeStale(error) || meter?.rows) throw error;
            prepared.forget(client, text);
            return meteredQuery(connection, client, text, values, meter);
          });
        },
      }));
    },
  };
};
