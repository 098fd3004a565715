import type { EventEmitter } from 'node:events';

export interface FollowedClient {
  readonly connection: Pick<EventEmitter, 'on'>;
  readonly readyForQuery?: boolean;
  readonly pipeline?: boolean;
}

const BEGINS = /^(BEGIN|START TRANSACTION)\b[\w ,]*$/i;
const SETS_LEVEL = /^SET TRANSACTION ISOLATION LEVEL [\w ]+$/i;

/**
 * A prepared statement that has gone stale aborts its transaction. That loses nothing if it is the first, as the
 * transaction can then be opened again. This tells when it is.
 */
export class Openings {
  private readonly byRunner = new WeakMap<object, readonly string[]>();
  /** How many statements the server has answered in each connection's transaction, by whichever way they were sent. */
  private readonly answered = new WeakMap<FollowedClient, { count: number }>();

  /** Notes a statement. If it comes straight after those that began a transaction, it gives them. */
  note(runner: object, sql: string): readonly string[] | undefined {
    const opening = this.byRunner.get(runner);
    if (BEGINS.test(sql)) this.byRunner.set(runner, [sql]);
    else if (opening && SETS_LEVEL.test(sql)) this.byRunner.set(runner, [...opening, sql]);
    else if (opening) this.byRunner.delete(runner);
    return opening;
  }

  /** Whether the statement that is about to be sent is all that the transaction holds. */
  isFirst(client: FollowedClient, opening: readonly string[] | undefined): boolean {
    if (!this.answered.has(client)) {
      const answered = { count: Infinity };
      this.answered.set(client, answered);
      // One text may hold several statements.
      client.connection.on('commandComplete', () => answered.count++);
      client.connection.on('readyForQuery', ({ status }: { status: string }) => {
        if (status !== 'T') answered.count = status === 'I' ? 0 : Infinity;
      });
    }
    const isAlone = opening !== undefined && client.readyForQuery === true && !client.pipeline;
    return isAlone && this.answered.get(client)?.count === opening.length;
  }
}
