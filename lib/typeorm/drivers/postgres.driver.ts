import type { EventEmitter } from 'node:events';
import type { Delivery, Preparation } from '../../pipeline/channel';
import type { MarkedText } from '../../pipeline/plan';
import type { Result } from '../../pipeline/result';
import type { RowCounter } from '../../pipeline/statement';
import { POSTGRES } from '../../sql/dialect';
import type { Opening } from '../connection/opening';
import { sendOnPool } from '../shortcuts/direct-query';
import { rememberFields } from '../shortcuts/pg-fields';
import { canCarry, joinMessages } from '../shortcuts/pg-messages';
import { obtainDirectly } from '../shortcuts/pg-pool';
import { isTested } from '../shortcuts/tested-code';
import { type Canceller, sendCancellable } from './cancellation';
import { askThrough, type Connection, type Driver, type DriverFactory, runThrough } from './driver';
import { type CancellableClient, followCommit, type PgPool, requestCancel } from './postgres.cancel';
import { postgresCatalog } from './postgres.catalog';
import { mayBeStale, PreparedStatements, type PreparingClient, TransactionStarts } from './postgres.prepared';
import { followTransactions, postgresTransactions } from './postgres.transactions';

type QueryMethod = (this: PgQuery, ...args: unknown[]) => unknown;

interface PgQuery {
  name?: string | null;
  submit: QueryMethod;
  handleError: QueryMethod;
  handleDataRow(message: unknown): void;
  on(event: 'row', listener: (this: PgQuery, row: unknown, result: { rows: unknown[] }) => void): void;
}

interface PgClient extends PreparingClient, CancellableClient {
  /** The queries that wait behind the running one, by the names that pg has had for them. */
  _queryQueue?: unknown[];
  queryQueue?: unknown[];
  readonly connectionParameters?: { readonly query_timeout?: number | false };
  constructor: {
    Query: new (text: string, values: unknown, done: (error: Error | null, result: unknown) => void) => PgQuery;
  };
  readonly query: (query: PgQuery | string, values?: unknown) => unknown;
}

const revivers = new WeakMap<object, Pick<PgQuery, 'submit' | 'handleError'>>();

/**
 * Instrumentation may pass on `{ ...query, text }`, from which pg would build a query without our listener. With
 * these two as its own, which pg calls before any other, such a copy turns back into a query.
 */
function surviveCopying(query: PgQuery): void {
  const prototype = Object.getPrototypeOf(query) as PgQuery;
  let methods = revivers.get(prototype);
  if (!methods) {
    const reviving = (name: 'submit' | 'handleError'): QueryMethod =>
      function (...args) {
        const isCopy = Object.getPrototypeOf(this) !== prototype;
        return prototype[name].apply(isCopy ? (Object.setPrototypeOf(this, prototype) as PgQuery) : this, args);
      };
    revivers.set(prototype, (methods = { submit: reviving('submit'), handleError: reviving('handleError') }));
  }
  query.submit = methods.submit;
  query.handleError = methods.handleError;
}

function meteredQuery(
  connection: Connection,
  client: PgClient,
  text: string,
  values: unknown,
  counter: RowCounter | undefined,
  name?: string,
  opening?: Opening,
  marked?: MarkedText,
): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const query = new client.constructor.Query(text, values, (error, result) => {
      const failure = counter?.refusal ?? error;
      if (failure !== error) connection.lease.noteFailure((connection.eclipsedError = error));
      if (failure) reject(failure);
      else resolve(result);
    });
    // A pipeline takes no copy, and instrumentation makes none of a query whose name is not undefined.
    query.name = name ?? (client.pipeline ? null : undefined);
    rememberFields(query);
    joinMessages(query, opening, marked);
    if (counter?.caps) {
      surviveCopying(query);
      query.on('row', function (row, result) {
        const refusal = counter.count(row, result.rows);
        if (!refusal) return;
        result.rows = [];
        this.handleDataRow = () => undefined;
        if (!connection.isDisposable()) return;
        connection.lease.close(refusal, true);
        reject(refusal);
      });
    }
    client.query(query);
  });
}

/** For a text of several statements pg gives a list, which has none of these. */
function fill(result: Result, raw: unknown): void {
  const { rows, rowCount, command } = raw as { rows?: unknown[]; rowCount?: number; command?: string };
  if (rows) result.records = rows;
  if (rowCount !== undefined) result.affected = rowCount;
  result.raw = command === 'UPDATE' || command === 'DELETE' ? [rows, rowCount] : rows;
}

/** pg sends a text without values as one message, which has no place for another. */
function mayCarry({ runner }: Connection, { parameters, preparation }: Delivery): boolean {
  const { databaseConnection: client } = runner as { databaseConnection?: PgClient };
  return !preparation && Array.isArray(parameters) && parameters.length > 0 && client !== undefined && canCarry(client);
}

const ignore = (): void => undefined;

/**
 * The pool stops listening to a client as it hands it over, and TypeORM starts a moment later. An error between the
 * two would end the process; with a listener, it fails the statement instead. Its transactions are followed from here too.
 */
function keepListening(client: EventEmitter): void {
  if (client.listenerCount('error', ignore) > 0) return;
  client.on('error', ignore);
  followTransactions(client);
}

export const postgresDriver: DriverFactory = (dataSource) => {
  const listenedTo = new WeakSet<EventEmitter>();
  const prepared = new PreparedStatements();
  /** Made with the first statement that is worth preparing. */
  let starts: TransactionStarts | undefined;

  const poolsOf = (): PgPool[] => {
    const { master, slaves } = dataSource.driver as unknown as { master?: PgPool; slaves: PgPool[] };
    return master ? [master, ...slaves] : [];
  };

  const cancellerOf = (connection: Connection, client: PgClient): Canceller => ({
    // It is the last that the client was given. pg-native has no socket to copy.
    isRunning: () => client.connection !== undefined && (client._queryQueue ?? client.queryQueue ?? []).length === 0,
    cancel: () =>
      requestCancel(
        client,
        poolsOf().find(({ _clients }) => _clients.includes(client)),
      ),
    isCancellation: (error) => ((connection.eclipsedError ?? error) as { code?: string }).code === '57014',
    mayCutShort: false,
    ...followCommit(client),
  });

  function sendPrepared(
    connection: Connection,
    client: PgClient,
    text: string,
    values: unknown,
    counter: RowCounter | undefined,
    preparation: Preparation,
    beginning: readonly string[] | undefined,
  ): Promise<unknown> {
    const { inTransaction } = connection;
    const isSafe = !inTransaction || (starts ??= new TransactionStarts()).isFirst(client, beginning);
    if (!isSafe) return meteredQuery(connection, client, text, values, counter);
    const named = prepared.of(client, text, preparation);
    const isNew = client.connection.parsedStatements[named.name] === undefined;
    return meteredQuery(connection, client, named.text, values, counter, named.name).catch(async (error: unknown) => {
      if (!mayBeStale(error) || counter?.rows) throw error;
      prepared.forget(client, text);
      if (inTransaction && beginning) await client.query(['ROLLBACK', ...beginning].join('; '));
      const result = await meteredQuery(connection, client, text, values, counter);
      preparation.onStale(isNew);
      return result;
    });
  }

  const send: Driver['send'] = (connection, delivery) => {
    const { sql, parameters, counter, preparation, signal } = delivery;
    const beginning = starts?.note(connection.runner, sql);
    const isMetered = Boolean(counter?.caps || preparation || signal);
    const query = (client: PgClient, text: string, values: unknown, opening?: Opening): Promise<unknown> => {
      const start = (): Promise<unknown> => {
        // pg-native hands over whole results. A patch of the client gets the text, unless a query object is needed.
        if (!client.connection || !(isMetered || opening || isTested(client.query)))
          return client.query(text, values) as Promise<unknown>;
        return preparation
          ? sendPrepared(connection, client, text, values, counter, preparation, beginning)
          : meteredQuery(connection, client, text, values, counter, undefined, opening, delivery.marked);
      };
      return signal ? sendCancellable(connection, signal, start, () => cancellerOf(connection, client)) : start();
    };
    const byRunner = (): Promise<Result> =>
      isMetered
        ? runThrough(connection, delivery, (client: PgClient) => ({ query: query.bind(undefined, client) }))
        : connection.run.call(connection.runner, sql, parameters, true);
    const carries = connection.lease.opening !== undefined && mayCarry(connection, delivery);
    return sendOnPool(dataSource, connection, delivery, { query, byRunner, fill, carries });
  };

  return {
    dialect: POSTGRES,
    sharesConnection: false,
    catalog: postgresCatalog,
    ask: askThrough,
    send,
    obtain: obtainDirectly,
    transactions: postgresTransactions,
    timeParameter: (time) => time,
    minutesAhead: 'SELECT EXTRACT(EPOCH FROM CAST($1 AS timestamp) - LOCALTIMESTAMP) / 60 AS minutes',

    wayToBegin(given) {
      const client = given as PgClient | undefined;
      if (!client || client.connectionParameters?.query_timeout) return 'timed';
      // A prepared statement must be told from the first of its transaction by what the server has answered.
      return !starts && canCarry(client) ? 'carried' : 'ahead';
    },

    beforeConnect() {
      const { master } = dataSource.driver as unknown as { master?: EventEmitter };
      if (!master || listenedTo.has(master)) return;
      listenedTo.add(master);
      for (const pool of poolsOf()) pool.on('acquire', keepListening);
    },
  };
};
