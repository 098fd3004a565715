import { type Facts, tableNamesOf } from '../../pipeline/facts';
import type { QueryBudgetOptions } from './budget.api';
import { type Read, stepBetween } from './step';

/** Not beside its decorator, whose declarations are public and must not lead to the pipeline's. */
export interface BudgetRule extends QueryBudgetOptions {
  /** Where each of the two is counted, if a decorator gives it. */
  readonly statementsIn?: Tally;
  readonly repeatsIn?: Tally;
  /** Where the defaults are counted while the option is off, for a decorator that gives no more than a mode. */
  readonly fallback?: Tally;
  readonly givenBy: QueryBudgetOptions;
}

declare module '../../context/context' {
  interface Rules {
    readonly budget?: BudgetRule;
  }

  interface Task {
    tally?: Tally;
    /** With those that a decorator has taken out of the tally. */
    statements?: number;
  }
}

const MAX_SHAPES = 1000;

interface Seen {
  count: number;
  last: Read;
  writes: number;
}

/** What one request, `runAs()` or decorated call has sent. */
export class Tally {
  statements = 0;
  private shapes?: Map<string, Seen>;
  private reported?: Set<string>;
  /** How many writes each table has had. */
  private writes?: Map<string, number>;

  noteWrite(tables: readonly string[]): void {
    const writes = (this.writes ??= new Map<string, number>());
    for (const table of tables) if (writes.size < MAX_SHAPES) writes.set(table, (writes.get(table) ?? 0) + 1);
  }

  /** Counts a read, unless it is a further part of a list, or looks again after a write. Gives its shape's record if it does. */
  repeat(read: Read, facts: Facts): { count: number } | undefined {
    const shapes = (this.shapes ??= new Map<string, Seen>());
    const writes = this.writes
      ? tableNamesOf(facts).reduce((sum, table) => sum + (this.writes?.get(table) ?? 0), 0)
      : 0;
    const seen = shapes.get(read.shape.text);
    if (!seen) {
      const first = { count: 1, last: read, writes };
      if (shapes.size < MAX_SHAPES) shapes.set(read.shape.text, first);
      return first;
    }
    const step = stepBetween(seen.last, read);
    const isRepeat = step === 'same' ? writes === seen.writes : step === 'another';
    Object.assign(seen, { last: read, writes, count: seen.count + Number(isRepeat) });
    return isRepeat ? seen : undefined;
  }

  isNew(subject: string): boolean {
    const reported = (this.reported ??= new Set());
    return !reported.has(subject) && reported.size < MAX_SHAPES && Boolean(reported.add(subject));
  }
}
