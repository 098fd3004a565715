import { LRUCache } from 'lru-cache';
import type { EventEmitter } from 'node:events';
import type { Preparation } from '../../pipeline/channel';

/** The parts of a pg client that keep track of named statements, and of what has been answered. */
export interface PreparingClient {
  readonly readyForQuery?: boolean;
  readonly pipeline?: boolean;
  connection: Pick<EventEmitter, 'on'> & {
    parsedStatements: Record<string, string>;
    submittedNamedStatements?: Record<string, string>;
    close(target: { type: 'S'; name: string }): void;
  };
}

interface Named {
  readonly name: string;
  readonly text: string;
}

/** Unique in the process, so that a name never comes back with another text. */
const PREFIX = `data_guard_${Math.random().toString(36).slice(2, 10)}_`;
let lastNumber = 0;

/** The named statements of each connection, least recently used first out. */
export class PreparedStatements {
  private readonly byClient = new WeakMap<PreparingClient, LRUCache<string, Named>>();

  of(client: PreparingClient, sql: string, preparation: Preparation): Named {
    const { max } = preparation;
    let names = this.byClient.get(client);
    if (names?.max !== max) {
      names?.clear();
      names = new LRUCache({ max, dispose: ({ name }) => close(client, name) });
      this.byClient.set(client, names);
    }
    if (!names.has(sql)) names.set(sql, { name: PREFIX + ++lastNumber, text: preparation.textOf(sql) });
    return names.get(sql) as Named;
  }

  forget(client: PreparingClient, sql: string): void {
    this.byClient.get(client)?.delete(sql);
  }
}

function close({ connection }: PreparingClient, name: string): void {
  delete connection.parsedStatements[name];
  delete connection.submittedNamedStatements?.[name];
  connection.close({ type: 'S', name });
}

/**
 * Whether an error may come from a statement that was prepared for an older schema, or on another server connection:
 * a changed result type (0A), a value or operator that no longer fits (22, 42), a missing statement (26), a
 * parameter whose type has been dropped (XX).
 */
export function mayBeStale(error: unknown): boolean {
  const { code = '', message = '' } = error as { code?: string; message?: string };
  return /^(0A|22|26|42|XX000)/.test(code) && !message.includes('data_guard_abort');
}

const BEGINS = /^(BEGIN|START TRANSACTION)\b[\w ,]*$/i;
const SETS_LEVEL = /^SET TRANSACTION ISOLATION LEVEL [\w ]+$/i;

/**
 * A prepared statement that has gone stale aborts its transaction. That loses nothing if it is the first, as the
 * transaction can then be opened again. This tells when it is.
 */
export class TransactionStarts {
  private readonly byRunner = new WeakMap<object, readonly string[]>();
  /** How many statements the server has answered in each connection's transaction, by whichever way they were sent. */
  private readonly answered = new WeakMap<PreparingClient, { count: number }>();

  /** Notes a statement. If it comes straight after those that began a transaction, it gives them. */
  note(runner: object, sql: string): readonly string[] | undefined {
    const beginning = this.byRunner.get(runner);
    if (BEGINS.test(sql)) this.byRunner.set(runner, [sql]);
    else if (beginning && SETS_LEVEL.test(sql)) this.byRunner.set(runner, [...beginning, sql]);
    else if (beginning) this.byRunner.delete(runner);
    return beginning;
  }

  /** Whether the statement that is about to be sent is all that the transaction holds. */
  isFirst(client: PreparingClient, beginning: readonly string[] | undefined): boolean {
    if (!this.answered.has(client)) {
      const answered = { count: Infinity };
      this.answered.set(client, answered);
      // One text may hold several statements.
      client.connection.on('commandComplete', () => answered.count++);
      client.connection.on('readyForQuery', ({ status }: { status: string }) => {
        if (status !== 'T') answered.count = status === 'I' ? 0 : Infinity;
      });
    }
    const isAlone = beginning !== undefined && client.readyForQuery === true && !client.pipeline;
    return isAlone && this.answered.get(client)?.count === beginning.length;
  }
}
