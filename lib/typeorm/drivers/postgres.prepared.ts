import { LRUCache } from 'lru-cache';
import type { Preparation } from '../../pipeline/channel';

/** The parts of a pg client that keep track of named statements. */
export interface PreparingClient {
  connection: {
    parsedStatements: Record<string, string>;
    submittedNamedStatements?: Record<string, string>;
    close(target: { type: 'S'; name: string }): void;
  };
}

export interface Named {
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
