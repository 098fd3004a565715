import { detached } from '../../context/frames';
import type { CancelSignal } from '../../pipeline/channel';
import type { Dialect } from '../../sql/dialect';
import { DataGuardError } from '../../support/data-guard.error';
import { log } from '../../support/log';

/** Looking costs a statement that is quicker than this nothing, where a listener would cost each request. */
const DISCONNECT_LOOK_MS = 25;

export interface Terms {
  /** 0 is no limit. */
  readonly ms: number;
  /** How much of that has gone by already. */
  readonly spentMs: number;
  readonly isRead: boolean;
  readonly mayCancel: boolean;
  /** For one that the server must end by itself. */
  readonly timeLimit?: Dialect['timeLimit'];
  /** For one that is cancelled when its client has gone. */
  readonly isUnwanted: (() => boolean) | undefined;
  /** What the message calls it. */
  readonly describe: () => string;
}

export const cancelled = (what: string): DataGuardError =>
  new DataGuardError('QUERY_CANCELLED', `${what} was cancelled, as its client has gone (timeout.cancelOnDisconnect).`);

class Deadline implements CancelSignal {
  reason: Error | undefined = undefined;
  isSent = false;
  wasStopped = false;
  flaw: Error | undefined = undefined;
  onStop: CancelSignal['onStop'] = undefined;
  cancel: CancelSignal['cancel'] = undefined;
  readonly isRead: boolean;
  readonly mayCancel: boolean;
  readonly endsOnServer: CancelSignal['endsOnServer'];
  private readonly at: number;

  constructor(
    private readonly terms: Terms,
    private readonly all: Deadlines,
    now: number,
  ) {
    this.isRead = terms.isRead;
    this.mayCancel = terms.mayCancel;
    this.at = now + (terms.ms || Infinity) - terms.spentMs;
    const { timeLimit } = terms;
    // The server reads 0 as no limit.
    this.endsOnServer = timeLimit && (() => timeLimit(Math.max(Math.ceil(this.at - performance.now()), 1) / 1000));
  }

  nextLookAfter(now: number): number {
    return this.terms.isUnwanted ? Math.min(this.at, now + DISCONNECT_LOOK_MS) : this.at;
  }

  poll(): Error | undefined {
    const { ms, isUnwanted, describe } = this.terms;
    const isLate = performance.now() >= this.at;
    if (this.reason || !(isLate || isUnwanted?.())) return this.reason;
    const [what, remedy] = this.isSent
      ? [`took more than ${ms} ms, and was ended`, 'Make it faster, or give it longer with @QueryTimeout()']
      : [
          `waited ${ms} ms for a connection or another statement, and was not sent`,
          'Find what holds the connections, or enlarge the pool',
        ];
    this.reason = isLate
      ? new DataGuardError('QUERY_TIMEOUT', `${describe()} ${what} (timeout.ms). ${remedy}.`)
      : cancelled(describe());
    this.end();
    if (this.isSent && !this.mayCancel) this.runsOn();
    this.onStop?.(this.reason);
    return this.reason;
  }

  notReplicated(): Error {
    return new DataGuardError(
      'COMMIT_NOT_REPLICATED',
      'A write is committed on the primary alone: its time ran out while it waited for a synchronous standby ' +
        '(timeout.ms). Do not repeat it. A failover may lose it. Check the standby, or use a transaction, whose commit waits.',
    );
  }

  runsOn(): void {
    if (this.all.hasWarned) return;
    this.all.hasWarned = true;
    log(
      'warn',
      `${this.terms.describe()} cannot be ended, and runs on past its time (timeout). The server did not let it be ` +
        "cancelled, as inside a routine of another definer, or an end would leave it half done, or it is SQLite's. " +
        'This is said only once.',
    );
  }

  end(): void {
    this.all.running.delete(this);
  }
}

/** One timer for all statements, which is cheaper than one for each. */
export class Deadlines {
  readonly running = new Set<Deadline>();
  hasWarned = false;
  private timer?: NodeJS.Timeout;
  private wakesAt = Infinity;

  start(terms: Terms): CancelSignal {
    const now = performance.now();
    const deadline = new Deadline(terms, this, now);
    this.running.add(deadline);
    this.wakeBy(deadline.nextLookAfter(now), now);
    return deadline;
  }

  private wakeBy(at: number, now: number): void {
    if (at >= this.wakesAt) return;
    clearTimeout(this.timer);
    this.wakesAt = at;
    this.timer = detached(() => setTimeout(this.look, Math.ceil(at - now)).unref());
  }

  private readonly look = (): void => {
    const now = performance.now();
    let next = Infinity;
    for (const deadline of this.running) if (!deadline.poll()) next = Math.min(next, deadline.nextLookAfter(now));
    this.wakesAt = Infinity;
    this.wakeBy(next, now);
  };
}
