import type { Call } from '../../pipeline/call';

/** How long the first read of an entry may take before another caller reads too. Each further one gets twice as long. */
const PATIENCE_MS = 1000;

/** The reads of one entry that are on their way. The first answer serves all who wait. */
export class Flight {
  private reads = 0;
  private overdueAt = 0;
  private readonly waiting = new Set<(entry: Buffer | undefined) => void>();
  private outcome?: { entry: Buffer | undefined };

  /** Notes that a caller has begun to read. */
  extend(): void {
    const now = performance.now();
    if (now >= this.overdueAt) this.overdueAt = now + PATIENCE_MS * 2 ** this.reads++;
  }

  /** Undefined for a read that has failed, or whose rows cannot be cached. Those who wait then make their own. */
  land(entry: Buffer | undefined): void {
    this.outcome ??= { entry };
    for (const wake of this.waiting) wake(entry);
  }

  /**
   * Gives the entry, or undefined when the caller is to read for itself. A connection may go silent, so one caller does
   * whenever the reads are overdue. And one with a time limit keeps half of that for a read of its own.
   */
  wait(call: Call): Promise<Buffer | undefined> {
    if (this.outcome) return Promise.resolve(this.outcome.entry);
    const start = performance.now();
    const giveUpAt = start + ((call.rules.timeoutMs ?? call.settings.timeout?.ms) || Infinity) / 2;
    return new Promise((resolve) => {
      let timer: NodeJS.Timeout | undefined;
      const wake = (entry: Buffer | undefined): void => {
        clearTimeout(timer);
        this.waiting.delete(wake);
        call.waitedMs += performance.now() - start;
        resolve(entry);
      };
      const look = (): void => {
        const left = Math.min(this.overdueAt, giveUpAt) - performance.now();
        if (left > 0) return void (timer = setTimeout(look, left));
        this.extend();
        wake(undefined);
      };
      this.waiting.add(wake);
      look();
    });
  }
}
