import type { EventEmitter } from 'node:events';
import type { Meter } from '../../guards/result-size/meter';
import { MYSQL } from '../../sql/dialect';
import { DataGuardError } from '../../support/data-guard.error';
import { type Connection, type DriverFactory, runThrough } from './driver';
import { readMysqlCatalog } from './mysql.catalog';
import { expandPlaceholders } from './mysql.placeholders';

interface MysqlClient extends EventEmitter {
  query(payload: unknown, values: unknown): EventEmitter;
  destroy(): void;
  stream: { destroy(): void };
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

/** Without a callback mysql2 emits each row, and keeps none. */
function meteredQuery(
  connection: Connection,
  client: MysqlClient,
  payload: unknown,
  values: unknown,
  meter: Meter,
): Promise<unknown> {
  let onLost: (error: Error) => void = () => undefined;
  const reading = new Promise((resolve, reject) => {
    let rows: unknown[] = [];
    let status: unknown;
    let hasRows = false;
    const query = client.query(payload, values);
    // In this mode a lost connection is reported on the connection alone.
    client.once('error', (onLost = reject));
    query.on('error', reject);
    query.on('fields', (fields) => (hasRows = fields !== undefined));
    query.on('end', () => (meter.refusal ? reject(meter.refusal) : resolve(status ?? rows)));
    query.on('result', (row) => {
      if (!hasRows) status = row;
      if (!hasRows || meter.refusal) return;
      const refusal = meter.count(row, rows);
      if (!refusal) return void rows.push(row);
      rows = [];
      Object.assign(query, { _rowParser: DISCARDING_PARSER });
      if (!connection.isDisposable()) return;
      client.destroy();
      // destroy() only half-closes the socket, and the server would go on sending.
      client.stream.destroy();
      Object.assign(connection.runner, { databaseConnection: undefined, databaseConnectionPromise: undefined });
      reject(refusal);
    });
  });
  return reading.finally(() => client.off('error', onLost));
}

const PLACEHOLDER_PROBE = "'?' /* ? */ ?";

export const mysqlDriver: DriverFactory = (dataSource) => {
  const { mysql } = dataSource.driver as unknown as { mysql: { format?: (sql: string, values: unknown[]) => string } };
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
    readCatalog: readMysqlCatalog,
    timeParameter: (time) => time,
    normalise: (statement, dialect) => expandPlaceholders(statement, dialect, extra.stringifyObjects !== false),

    send(connection, delivery) {
      const { sql, parameters, meter } = delivery;
      if (!meter?.caps) return connection.run.call(connection.runner, sql, parameters, true);
      return runThrough(connection, delivery, (client: MysqlClient) => {
        const query = (payload: unknown, values: unknown): Promise<unknown> =>
          meteredQuery(connection, client, payload, values, meter);
        return {
          // TypeORM 1 uses the promise form, and 0.3 the callback.
          promise: () => ({ query: async (payload: unknown, values: unknown) => [await query(payload, values)] }),
          query: (payload: unknown, values: unknown, done: (error: unknown, rows?: unknown) => void) =>
            void query(payload, values).then((rows) => done(null, rows), done),
        };
      });
    },
  };
};
