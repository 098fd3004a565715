import type { EventEmitter } from 'node:events';
import { untraced } from '../../support/tracing';
import type { Transactions } from './driver';

interface PgClient {
  /** pg-native has none. */
  readonly connection?: EventEmitter & { stream: { destroy(): void } };
  readonly readyForQuery?: boolean;
  query(text: string): Promise<unknown>;
}

const STATES = { I: 'none', T: 'open', E: 'failed' } as const;
/** The classes of error with which the server ends a session. */
const ENDS_SESSION = /^(57P|25P0[34])/;
/** No such savepoint, and no transaction. */
const LACKS_SAVEPOINT = ['3B001', '25P01'];

/** What each client's last ReadyForQuery has said. */
const statuses = new WeakMap<object, keyof typeof STATES>();

export function followTransactions(client: object): void {
  const { connection } = client as PgClient;
  if (connection) statuses.set(client, 'I');
  connection?.on('readyForQuery', ({ status }: { status: keyof typeof STATES }) => statuses.set(client, status));
}

export const postgresTransactions: Transactions = {
  async stateOf(given) {
    const client = given as PgClient;
    if (!client.connection) return undefined;
    // pg reports an error ahead of the ReadyForQuery that follows it. An empty query is answered even in a failed transaction.
    if (!client.readyForQuery || !statuses.has(client)) {
      if (!statuses.has(client)) followTransactions(client);
      await untraced(() => client.query(''));
    }
    return STATES[statuses.get(client) as keyof typeof STATES];
  },

  isInDoubtAfter(error) {
    const { code = '', message } = (error ?? {}) as { code?: string; message?: string };
    // That of query_timeout, which has no code.
    return message === 'Query read timeout' || ENDS_SESSION.test(code);
  },

  lacksSavepoint: (error) => LACKS_SAVEPOINT.includes((error as { code?: string } | undefined)?.code ?? ''),

  abandon(runner, client, reason) {
    const pgRunner = runner as unknown as { releasePostgresConnection(error: unknown): Promise<void> };
    // The pool removes a client that comes back with an error.
    void pgRunner.releasePostgresConnection(reason ?? true);
    (client as PgClient).connection?.stream.destroy();
  },
};
