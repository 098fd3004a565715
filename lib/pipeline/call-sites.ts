import { LRUCache } from 'lru-cache';
import type { Context, CallSite } from '../context/context';
import { Trace } from '../support/trace';

/** A `list` is a read that may have no limit of its own. Raw SQL counts as one. */
export type CallKind = 'list' | 'read' | 'write';

export const EVERY_CALL: readonly CallKind[] = ['list', 'read', 'write'];

const AT_FIRST = 100;
const AFTER_TROUBLE = 10_000;
/** Longer texts are told apart by their length, so that none is kept alive. */
const MAX_KEY_LENGTH = 2000;

const newSites = (): LRUCache<string, CallSite> => new LRUCache({ max: 2000 });

/**
 * When a statement fails, the stack still has the functions that await it, so one that passes needs no trace. But a
 * function that returns the promise is gone by then. For those, calls are traced while they are new, and after trouble.
 */
export class CallSites {
  /** The kinds of which a feature needs every one traced. */
  alwaysTraced: readonly CallKind[] = [];
  private readonly known = { list: newSites(), read: newSites(), write: newSites() };

  /** `subject` is a table or a text. */
  enter({ purpose, rules }: Context, kind: CallKind, subject: string): CallSite | undefined {
    if ((purpose.callSite && !purpose.callSite.isInterrupted) || rules.unguarded) return purpose.callSite;
    const key = subject.length > MAX_KEY_LENGTH ? `${subject.length}` : subject;
    let callSite = this.known[kind].get(key);
    if (!callSite) this.known[kind].set(key, (callSite = { toTrace: { left: AT_FIRST } }));
    const { toTrace } = callSite;
    if (toTrace.left > 0) toTrace.left--;
    else if (!this.alwaysTraced.includes(kind)) return callSite;
    return { toTrace, trace: new Trace() };
  }
}

export function noteTrouble({ callSite }: Context['purpose']): void {
  if (callSite) callSite.toTrace.left = AFTER_TROUBLE;
}
