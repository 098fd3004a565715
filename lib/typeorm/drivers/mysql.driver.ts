import type { EventEmitter } from 'node:events';
import { type DataSource, QueryFailedError, QueryRunnerAlreadyReleasedError } from 'typeorm';
import type { Result } from '../../pipeline/result';
import type { RowCounter } from '../../pipeline/statement';
import { MYSQL } from '../../sql/dialect';
import { DataGuardError } from '../../support/data-guard.error';
import { sendOnPool } from '../shortcuts/direct-query';
import { type Canceller, sendCancellable } from './cancellation';
import { type Connection, type Driver, type DriverFactory, runThrough, type Transactions } from './driver';
import { type HelperClass, type KillableClient, killQuery } from './mysql.cancel';
import { mysqlCatalog } from './mysql.catalog';
import { expandPlaceholders } from './mysql.placeholders';

type Done = (error: Error | null, rows?: unknown) => void;

interface MysqlQuery extends EventEmitter {
  /** The caller's callback, as any instrumentation has wrapped it. */
  onResult: Done;
  /** The rows of each result so far. */
  _rows: unknown[][];
  _rowParser: unknown;
}

interface MysqlClient extends KillableClient {
  /** The running query, and those that wait behind it. */
  _command?: { sql?: string };
  _commands: { length: number };
  query(payload: unknown, values: unknown, done: Done): MysqlQuery;
  destroy(): void;
  stream: { destroy(): void; localPort?: number };
}

const FILLER_LENGTH = 8192;

/**
 * Stands in for mysql2's row parser while a refused result is drained. The socket's buffers lie outside the heap, and
 * are freed only when something fills the young generation, so each row makes garbage in proportion to its size.
 */
const DISCARDING_PARSER = {
  next: (packet: { length(): number }): unknown => {
    let filler: unknown;
    for (let left = packet.length() >> 1; left > 0; left -= FILLER_LENGTH)
      filler = new Array(Math.min(left, FILLER_LENGTH)).fill(0);
    return filler;
  },
};

/**
 * mysql2 emits rows only to a caller without a callback. But such a caller is not told of a dead connection, and
 * tracing never sees its end. So the callback stays, and the rows are counted as mysql2 pushes them on its list.
 */
function meteredQuery(
  connection: Connection,
  client: MysqlClient,
  payload: unknown,
  values: unknown,
  counter: RowCounter | undefined,
): Promise<unknown> {
  return new Promise((resolve, reject) => {
    let rows: unknown[];
    const query = client.query(payload, values, (error, result) => {
      if (rows) Reflect.deleteProperty(rows, 'push');
      const failure = counter?.refusal ?? error;
      if (failure !== error) connection.lease.noteFailure(error);
      if (failure) reject(failure);
      else resolve(result);
    });
    if (!counter?.caps) return;
    const push = (row: unknown): void => {
      if (counter.refusal) return;
      const refusal = counter.count(row, rows);
      rows[rows.length] = row;
      if (!refusal) return;
      rows.length = 0;
      query._rowParser = DISCARDING_PARSER;
      if (!connection.isDisposable()) return;
      connection.lease.close(refusal, true);
      query.onResult(refusal);
    };
    query.once('fields', (fields) => {
      if (fields) rows = Object.defineProperty(query._rows[0], 'push', { value: push, configurable: true });
    });
  });
}

/** By KILL, in a sort, and by MariaDB's `max_statement_time`. */
const INTERRUPTED = [1317, 1028, 1969];
const [IN_TRANSACTION, AUTOCOMMIT] = [1, 2];

const [NO_SUCH_SAVEPOINT, CONNECTION_KILLED] = [1305, 1927];

const mysqlTransactions: Transactions = {
  // An error carries no status, and a deadlock ends the transaction, so what the client last heard is no guide.
  isOpenBy: (answer) =>
    ((answer as { serverStatus: number }).serverStatus & (IN_TRANSACTION | AUTOCOMMIT)) !== AUTOCOMMIT,
  isInDoubtAfter(error) {
    const { code, errno } = (error ?? {}) as { code?: string; errno?: number };
    return code === 'PROTOCOL_SEQUENCE_TIMEOUT' || errno === CONNECTION_KILLED;
  },
  lacksSavepoint: (error) => (error as { errno?: number } | undefined)?.errno === NO_SUCH_SAVEPOINT,
  abandon(_runner, client) {
    (client as MysqlClient).destroy();
    // destroy() only half-closes the socket, and the server would go on sending.
    (client as MysqlClient).stream.destroy();
  },
};

function cancellerOf(client: MysqlClient, Helper: HelperClass, lead: string): Canceller {
  return {
    // It is the last that the client was given.
    isRunning: () => client._commands.length === 0 && client._command?.sql !== undefined,
    cancel: () => killQuery(client, client._command?.sql?.slice(lead.length) ?? '', Helper),
    isCancellation: (error) => INTERRUPTED.includes((error as { errno: number }).errno),
    // SLEEP() and GET_LOCK() return early.
    mayCutShort: true,
  };
}

function withLead(payload: unknown, lead: string): unknown {
  if (lead === '') return payload;
  return typeof payload === 'string'
    ? lead + payload
    : { ...(payload as object), sql: lead + (payload as { sql: string }).sql };
}

/** TypeORM 1 uses the promise form, and 0.3 the callback. */
const standInFor = (query: (payload: unknown, values: unknown) => Promise<unknown>): object => ({
  promise: () => ({ query: async (payload: unknown, values: unknown) => [await query(payload, values)] }),
  query: (payload: unknown, values: unknown, done: (error: unknown, rows?: unknown) => void) =>
    void query(payload, values).then((rows) => done(null, rows), done),
});

function fill(result: Result, raw: unknown): void {
  result.raw = raw;
  if (Array.isArray(raw)) result.records = raw.slice() as unknown[];
  else result.affected = (raw as { affectedRows?: number } | undefined)?.affectedRows;
}

/** Values as text, in flat objects, whatever the pool's options say. */
const PLAIN_ROWS = {
  rowsAsArray: false,
  nestTables: false,
  typeCast: (_field: unknown, next: () => string | number | Buffer | null): string | null => next()?.toString() ?? null,
};

function askOn(dataSource: DataSource): Driver['ask'] {
  return async ({ runner }, sql) => {
    if (runner.isReleased) throw new QueryRunnerAlreadyReleasedError();
    const client = (await runner.connect()) as MysqlClient;
    dataSource.logger.logQuery(sql, undefined, runner);
    return new Promise((resolve, reject) => {
      client.query({ sql, ...PLAIN_ROWS }, undefined, (error, rows) =>
        error ? reject(new QueryFailedError(sql, undefined, error)) : resolve(rows as unknown[]),
      );
    });
  };
}

const PLACEHOLDER_PROBE = "'?' /* ? */ ?";

export const mysqlDriver: DriverFactory = (dataSource) => {
  const { mysql } = dataSource.driver as unknown as {
    mysql: { Connection: HelperClass; format?: (sql: string, values: unknown[]) => string };
  };
  const extra = (dataSource.options.extra ?? {}) as { stringifyObjects?: boolean; queryFormat?: unknown };
  if (mysql.format?.(PLACEHOLDER_PROBE, [1, 2, 3]) !== "'?' /* ? */ 1" || extra.queryFormat) {
    throw new DataGuardError(
      'UNSUPPORTED_DRIVER',
      'This MySQL client fills placeholders inside strings and comments, or has a queryFormat of its own, so a value ' +
        'could land in the wrong place. Use mysql2 3.17 or later, without queryFormat.',
    );
  }
  return {
    dialect: MYSQL,
    sharesConnection: false,
    catalog: mysqlCatalog,
    ask: askOn(dataSource),
    timeParameter: (time) => time,
    transactions: mysqlTransactions,
    minutesAhead: 'SELECT TIMESTAMPDIFF(MINUTE, NOW(), ?) AS minutes',
    normalise: (statement, dialect) => expandPlaceholders(statement, dialect, extra.stringifyObjects !== false),

    send(connection, delivery) {
      const { sql, parameters, counter, signal } = delivery;
      const query = (client: MysqlClient, payload: unknown, values: unknown): Promise<unknown> => {
        const lead = signal?.endsOnServer?.() ?? '';
        const start = (): Promise<unknown> =>
          meteredQuery(connection, client, withLead(payload, lead), values, counter);
        return signal
          ? sendCancellable(connection, signal, start, () => cancellerOf(client, mysql.Connection, lead))
          : start();
      };
      const byRunner = (): Promise<Result> =>
        counter?.caps || signal
          ? runThrough(connection, delivery, (client: MysqlClient) => standInFor(query.bind(undefined, client)))
          : connection.run.call(connection.runner, sql, parameters, true);
      return sendOnPool(dataSource, connection, delivery, { query, byRunner, fill });
    },
  };
};
