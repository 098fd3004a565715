import type { EventEmitter } from 'node:events';
import { CANCEL_PATIENCE_MS } from './stopping';

interface PgConnection extends EventEmitter {
  readonly stream: { destroy(): void };
  connect(portOrPath: number | string, host?: string): void;
  requestSsl(): void;
  cancel(processId: number, secretKey: number): void;
}

/** The parts of a pg client that say where its server is, and which session it has there. */
export interface CancellableClient {
  readonly host: string;
  readonly port: number;
  readonly ssl: unknown;
  readonly sslNegotiation?: string;
  readonly processID: number;
  readonly secretKey: number;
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
