import type { QueryRunner } from 'typeorm';
import { currentContext } from '../context/frames';
import type { SqlAndParameters } from '../pipeline/result';
import { type Announcement, stateOf, withState } from './state';
import { Turns } from './turns';

/** What a broadcaster's method for a query event gets. */
export type QueryEvent = [result: { promises: Promise<unknown>[] }, sql: string, ...details: unknown[]];

interface Broadcaster {
  broadcast(event: string, ...details: unknown[]): Promise<void>;
}

/** TypeORM calls query subscribers in the middle of a statement's turn, and they may use its connection. */
export class Announcements {
  private running = 0;
  private readonly waiting = new Set<() => void>();
  private readonly held = new Set<{ sql: string; after?: unknown[] }>();

  constructor(private readonly runner: QueryRunner) {}

  /** The turns of the subscribers that the caller is one of. */
  get turns(): Turns | undefined {
    const { announcement } = stateOf(currentContext());
    return announcement?.runner === this.runner && !announcement.isOver ? announcement.turns : undefined;
  }

  /** With `isExclusive`, the statement also waits for what a subscriber has sent and not awaited. */
  make(isAfter: boolean, [{ promises }, ...details]: QueryEvent, isExclusive: boolean, proceed: () => unknown): void {
    const held = [...this.held].find(({ sql }) => sql === details[0]);
    if (held && isAfter) held.after = details;
    if (held) return;
    const announcement: Announcement = { runner: this.runner, turns: new Turns(), isOver: false };
    const end = (): Promise<void> => {
      announcement.isOver = true;
      this.running--;
      return Promise.resolve();
    };
    this.running++;
    for (const start of this.waiting) start();
    try {
      withState({ announcement }, proceed);
    } finally {
      const settled = Promise.allSettled(promises);
      if (isExclusive) promises.push(settled.then(() => announcement.turns.take(true, end)));
      else void settled.then(end);
    }
  }

  /** Runs a read of the catalog in its turn, or as soon as subscribers run, since they may be waiting for it. */
  inTurnOrSooner<T>(turns: Turns, read: () => Promise<T>): Promise<T> {
    return new Promise((resolve) => {
      let reading: Promise<T> | undefined;
      const start = (): Promise<T> => {
        this.waiting.delete(early);
        resolve((reading ??= read()));
        return reading;
      };
      const early = (): void => void start();
      if (this.running > 0) early();
      else this.waiting.add(early);
      turns.take(false, start).catch(() => undefined);
    });
  }

  /** Tells of a statement before and after all of `work`, so that nothing of a subscriber's is undone with it. */
  async around<T>({ sql, parameters }: SqlAndParameters, work: () => Promise<T>): Promise<T> {
    const broadcaster = this.runner.broadcaster as unknown as Broadcaster;
    await withState({ isCleared: true }, () => broadcaster.broadcast('BeforeQuery', sql, parameters));
    const held = { sql, after: undefined as unknown[] | undefined };
    this.held.add(held);
    try {
      return await work();
    } catch (error) {
      if (held.after?.[2] !== false) held.after = [sql, parameters, false, undefined, undefined, error];
      throw error;
    } finally {
      this.held.delete(held);
      if (held.after) await broadcaster.broadcast('AfterQuery', ...held.after);
    }
  }
}
