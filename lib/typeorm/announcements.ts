import type { QueryRunner } from 'typeorm';
import { currentContext } from '../context/frames';
import type { SqlAndParameters } from '../pipeline/result';
import { stateOf, withState } from './state';
import type { Turns } from './turns';

/** What a broadcaster's method for a query event gets. */
export type QueryEvent = [result: { promises: Promise<unknown>[] }, sql: string, ...details: unknown[]];

interface Broadcaster {
  broadcast(event: string, ...details: unknown[]): Promise<void>;
}

/** TypeORM calls query subscribers in the middle of a statement's turn, and they may use its connection. */
export class Announcements {
  private isAwaited = false;
  private held?: { after?: unknown[] };

  constructor(
    private readonly runner: QueryRunner,
    private readonly turns: Turns,
  ) {}

  /** Calls TypeORM's `broadcast('BeforeQuery')`. Older versions go round that, and send without waiting for anyone. */
  awaited<T>(broadcast: () => T): T {
    this.isAwaited = true;
    try {
      return broadcast();
    } finally {
      this.isAwaited = false;
    }
  }

  /** The statement gives up its turn for as long as it waits for them. */
  make(isAfter: boolean, [{ promises }, ...details]: QueryEvent, proceed: () => unknown): void {
    if (this.held && isAfter) this.held.after = details;
    if (this.held) return;
    const { turn } = stateOf(currentContext());
    const isWaiting = isAfter || this.isAwaited;
    withState({ isSubscriber: true, turn: undefined }, proceed);
    if (promises.length === 0 || !isWaiting || !turn?.isHeld) return;
    // TypeORM goes on at the first rejection, and the statement must have its turn again by then.
    const outcome = Promise.all(promises.splice(0));
    promises.push(
      this.turns
        .stepAside(
          turn,
          outcome.catch(() => undefined),
        )
        .then(() => outcome),
    );
  }

  /** Tells of a statement before and after all of `work`, so that nothing of a subscriber's is undone with it. */
  async around<T>({ sql, parameters }: SqlAndParameters, work: () => Promise<T>): Promise<T> {
    const broadcaster = this.runner.broadcaster as unknown as Broadcaster;
    await withState({ isCleared: true }, () => broadcaster.broadcast('BeforeQuery', sql, parameters));
    const held: { after?: unknown[] } = (this.held = {});
    try {
      return await work();
    } catch (error) {
      if (held.after?.[2] !== false) held.after = [sql, parameters, false, undefined, undefined, error];
      throw error;
    } finally {
      this.held = undefined;
      if (held.after) await broadcaster.broadcast('AfterQuery', ...held.after);
    }
  }
}
