import type { EventEmitter } from 'node:events';

export interface WatchedClient {
  readonly connection: Pick<EventEmitter, 'on'>;
  readonly readyForQuery?: boolean;
  readonly pipeline?: boolean;
}

export interface Opening {
  /** Those that began the transaction. */
  readonly statements: string[];
  /** How many others the runner has been given since. */
  others: number;
  /** Set while one is on its way that may make the transaction start again. */
  attempt?: Promise<unknown>;
}

const BEGINS = /^(BEGIN|START TRANSACTION)\b[\w ,]*$/i;
const SETS_LEVEL = /^SET TRANSACTION ISOLATION LEVEL [\w ]+$/i;

/**
 * A prepared statement that has gone stale aborts its transaction. That loses nothing if it is the first, as the
 * transaction can then be opened again. This tells when it is.
 */
export class Openings {
  private readonly byRunner = new WeakMap<object, Opening>();
  /** How many statements the server has answered in each connection's transaction, by whichever way they were sent. */
  private readonly answered = new WeakMap<WatchedClient, { count: number }>();

  of(runner: object): Opening | undefined {
    return this.byRunner.get(runner);
  }

  /** Notes a statement and sends it, but not while the transaction may yet start again. */
  inTurn<T>(runner: object, sql: string, send: () => Promise<T>): Promise<T> {
    const opening = this.of(runner);
    if (opening?.attempt) return opening.attempt.then(() => this.inTurn(runner, sql, send));
    if (BEGINS.test(sql)) this.byRunner.set(runner, { statements: [sql], others: 0 });
    else if (opening?.others === 0 && SETS_LEVEL.test(sql)) opening.statements.push(sql);
    else if (opening) opening.others++;
    return send();
  }

  /** Whether the statement that is about to be sent is all that the transaction holds, or is waiting to send. */
  isFirst(client: WatchedClient, opening: Opening | undefined): boolean {
    if (!this.answered.has(client)) {
      const answered = { count: Infinity };
      this.answered.set(client, answered);
      // One text may hold several statements.
      client.connection.on('commandComplete', () => answered.count++);
      client.connection.on('readyForQuery', ({ status }: { status: string }) => {
        if (status !== 'T') answered.count = status === 'I' ? 0 : Infinity;
      });
    }
    const isAlone = opening?.others === 1 && client.readyForQuery === true && !client.pipeline;
    return isAlone && this.answered.get(client)?.count === opening.statements.length;
  }
}
