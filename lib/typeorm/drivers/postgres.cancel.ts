import type { EventEmitter } from 'node:events';
import { untraced } from '../../support/tracing';
import { CANCEL_PATIENCE_MS, type Canceller } from './cancellation';

interface PgConnection extends EventEmitter {
  readonly stream: { destroy(): void };
  connect(portOrPath: number | string, host?: string): void;
  requestSsl(): void;
  cancel(processId: number, secretKey: number): void;
}

/** The parts of a pg client that say where its server is, and which session it has there. */
export interface CancellableClient extends Pick<EventEmitter, 'on' | 'off'> {
  readonly host: string;
  readonly port: number;
  readonly ssl: unknown;
  readonly sslNegotiation?: string;
  readonly processID: number;
  readonly secretKey: number;
  query(text: string): unknown;
}

export interface PgPool extends EventEmitter {
  readonly options: object;
  readonly Client: new (options: object) => { connection: PgConnection };
  readonly _clients: readonly unknown[];
}

/**
 * Sends PostgreSQL's CancelRequest on a socket of its own, which needs no login and no place in any pool. The server,
 * or PgBouncer, closes that socket once the session has been signalled.
 */
export function requestCancel(client: CancellableClient, pool: PgPool | undefined): Promise<boolean> {
  if (!pool) return Promise.resolve(false);
  const { host, port, ssl, sslNegotiation, processID, secretKey } = client;
  // Made from the pool's options, it has the same TLS settings and the same kind of socket.
  const { connection } = new pool.Client(pool.options);
  return new Promise((resolve, reject) => {
    let isSent = false;
    const end = (error?: NodeJS.ErrnoException): void => {
      clearTimeout(timer);
      connection.stream.destroy();
      if (error && isSent && error.code !== 'ECONNRESET') reject(error);
      else resolve(isSent);
    };
    const timer = setTimeout(end, CANCEL_PATIENCE_MS, new Error('The server did not answer.'));
    const send = (): void => {
      isSent = true;
      connection.cancel(processID, secretKey);
    };
    connection.on('error', end).on('end', () => end());
    connection.once('sslconnect', send);
    connection.once('connect', () => (!ssl ? send() : sslNegotiation !== 'direct' && connection.requestSsl()));
    if (host.startsWith('/')) connection.connect(`${host}/.s.PGSQL.${port}`);
    else connection.connect(port, host);
  });
}

/** A commit may have waited for a standby, and the session would not have been warned. */
const MAY_BE_UNWARNED = `SELECT 1 WHERE current_setting('client_min_messages') = 'error'
  AND current_setting('synchronous_standby_names') <> '' AND current_setting('synchronous_commit') NOT IN ('off', 'local')`;

/** A cancel ends a commit's wait for a synchronous standby. The statement then succeeds, with only a warning. */
export function followCommit(client: CancellableClient): Pick<Canceller, 'skippedStandby' | 'end'> {
  let wasWarned = false;
  // The name of the server's function is the same in every language.
  const listen = ({ routine }: { routine?: string }): void => void (wasWarned ||= routine === 'SyncRepWaitForLSN');
  client.on('notice', listen);
  const mayBeUnwarned = (): Promise<boolean> =>
    untraced(() => client.query(MAY_BE_UNWARNED) as Promise<{ rowCount: number }>).then(({ rowCount }) => rowCount > 0);
  return {
    skippedStandby: async (mayAsk) => wasWarned || (mayAsk && (await mayBeUnwarned().catch(() => false))),
    end: () => void client.off('notice', listen),
  };
}
