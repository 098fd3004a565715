import type { EventEmitter } from 'node:events';
import type { Meter } from '../../features/reads/result-size/meter';
import { POSTGRES } from '../../sql/dialect';
import { askThrough, type Connection, type DriverFactory, runThrough } from './driver';
import { postgresCatalog } from './postgres.catalog';
import { mayBeStale, PreparedStatements, type PreparingClient } from './postgres.prepared';

type QueryMethod = (this: PgQuery, ...args: unknown[]) => unknown;

interface PgQuery {
  name?: string | null;
  submit: QueryMethod;
  handleError: QueryMethod;
  handleDataRow(message: unknown): void;
  on(event: 'row', listener: (this: PgQuery, row: unknown, result: { rows: unknown[] }) => void): void;
}

interface PgClient extends PreparingClient {
  constructor: {
    Query: new (text: string, values: unknown, done: (error: Error | null, result: unknown) => void) => PgQuery;
  };
  pipeline?: boolean;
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

const revivers = new WeakMap<object, Pick<PgQuery, 'submit' | 'handleError'>>();

/**
 * Instrumentation may pass on `{ ...query, text }`, from which pg would build a query without our listener. With
 * these two as its own, which pg calls before any other, such a copy turns back into a query.
 */
function surviveCopying(query: PgQuery): void {
  const prototype = Object.getPrototypeOf(query) as PgQuery;
  const reviving = (name: 'submit' | 'handleError'): QueryMethod =>
    function (...args) {
      return prototype[name].apply(Object.setPrototypeOf(this, prototype) as PgQuery, args);
    };
  const methods = revivers.get(prototype) ?? { submit: reviving('submit'), handleError: reviving('handleError') };
  revivers.set(prototype, methods);
  Object.assign(query, methods);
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
    // A pipeline takes no copy, and instrumentation makes none of a query whose name is not undefined.
    query.name = name ?? (client.pipeline ? null : undefined);
    if (meter?.caps) {
      surviveCopying(query);
      query.on('row', function (row, result) {
        const refusal = meter.count(row, result.rows);
        if (!refusal) return;
        result.rows = [];
        this.handleDataRow = () => undefined;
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
    catalog: postgresCatalog,
    ask: askThrough,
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
