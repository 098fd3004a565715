import { LRUCache } from 'lru-cache';
import type { Context, Entry } from '../context/context';
import { Trace } from '../support/trace';

/** A `list` is a read that may have no limit of its own. Raw SQL counts as one. */
export type EntryKind = 'list' | 'read' | 'write';

export const EVERY_ENTRY: readonly EntryKind[] = ['list', 'read', 'write'];

const AT_FIRST = 100;
const AFTER_TROUBLE = 10_000;
/** Longer texts are told apart by their length, so that none is kept alive. */
const MAX_KEY_LENGTH = 2000;

const lookouts = (): LRUCache<string, Entry> => new LRUCache({ max: 2000 });

/**
 * When a statement fails, the stack still has the functions that await it, so one that passes needs no trace. But a
 * function that returns the promise is gone by then. For those, calls are traced while they are new, and after trouble.
 */
export class Entries {
  /** The kinds of which a feature needs every one traced. */
  alwaysTraced: readonly EntryKind[] = [];
  private readonly known = { list: lookouts(), read: lookouts(), write: lookouts() };

  /** `subject` is a table or a text. */
  enter({ purpose, rules }: Context, kind: EntryKind, subject: string): Entry | undefined {
    if ((purpose.entry && !purpose.entry.isInterrupted) || rules.unguarded) return purpose.entry;
    const key = subject.length > MAX_KEY_LENGTH ? `${subject.length}` : subject;
    let entry = this.known[kind].get(key);
    if (!entry) this.known[kind].set(key, (entry = { lookout: { left: AT_FIRST } }));
    const { lookout } = entry;
    if (lookout.left > 0) lookout.left--;
    else if (!this.alwaysTraced.includes(kind)) return entry;
    return { lookout, trace: new Trace() };
  }
}

export function noteTrouble({ entry }: Context['purpose']): void {
  if (entry) entry.lookout.left = AFTER_TROUBLE;
}
