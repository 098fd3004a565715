import type { QueueSlot } from '../../pipeline/queue-slot';
import type { Result, SqlAndParameters } from '../../pipeline/result';
import { callListeners, type ListenerResults, transactionOfSave } from '../runner/listeners';
import type { RunnerChannel } from '../runner/runner-channel';
import type { OrmState } from '../state';

/** What a broadcaster's method for a query event gets. */
export type QueryEvent = [results: ListenerResults, sql: string, parameters: unknown, ...outcome: unknown[]];

type Broadcaster = Record<`broadcast${'Before' | 'After'}QueryEvent`, (...event: QueryEvent) => void>;

/** How a statement has ended. */
export interface Report {
  /** What TypeORM would have told the subscribers. */
  outcome?: unknown[];
  result?: Result;
  error?: unknown;
}

/**
 * TypeORM calls query subscribers while a statement has the connection, which they may need, and inside the savepoint
 * of a write that may be undone. So its calls are held back, and made here: before and after all of that.
 */
export class QueryEvents {
  private isOwnCall = false;

  constructor(private readonly channel: RunnerChannel) {}

  /** Whether the broadcaster's method was called from here. It says so once. */
  takeOwnCall(): boolean {
    const { isOwnCall } = this;
    this.isOwnCall = false;
    return isOwnCall;
  }

  before({ sql, parameters }: SqlAndParameters, slot: QueueSlot | undefined): Promise<void> | undefined {
    return this.call('Before', slot, sql, parameters);
  }

  /** A statement can fail without TypeORM's knowing: unsent, or undone. And 0.3 tells nothing of better-sqlite3. */
  after(
    { sql, parameters }: SqlAndParameters,
    slot: QueueSlot | undefined,
    { outcome, result, error }: Report,
  ): Promise<void> | undefined {
    const succeeded = result !== undefined;
    const told = outcome?.[0] === succeeded ? outcome : [succeeded, undefined, result?.raw, error];
    return this.call('After', slot, sql, parameters, ...told);
  }

  private call(
    when: 'Before' | 'After',
    slot: QueueSlot | undefined,
    ...details: [sql: string, parameters: unknown, ...outcome: unknown[]]
  ): Promise<void> | undefined {
    const results: ListenerResults = { promises: [] };
    const purpose: OrmState = { isSubscriber: true, isCleared: false };
    callListeners(results, { purpose }, { slot, ...transactionOfSave(this.channel) }, () => {
      this.isOwnCall = true;
      (this.channel.runner.broadcaster as unknown as Broadcaster)[`broadcast${when}QueryEvent`](results, ...details);
    });
    if (results.promises.length === 0) return undefined;
    if (slot) slot.isPassable = true;
    return Promise.all(results.promises)
      .then(() => undefined)
      .finally(() => slot && (slot.isPassable = false));
  }
}
