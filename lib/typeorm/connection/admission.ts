import { QueryRunnerAlreadyReleasedError } from 'typeorm';
import type { Context, Purpose, Task } from '../../context/context';
import type { QueueSlot } from '../../pipeline/queue-slot';
import { afterMicrotasks } from '../../support/async';
import { DataGuardError } from '../../support/data-guard.error';
import type { RunnerChannel } from '../runner/runner-channel';
import { stateOf, withState } from '../state';

/** As `rollbackTransaction()` spells it. */
const ROLLS_BACK = /^ROLLBACK( TO SAVEPOINT typeorm_\d+)?$/;

export const transactionEnded = (): DataGuardError =>
  new DataGuardError(
    'TRANSACTION_ENDED',
    'The transaction of this statement has ended ahead of it, so it would run alone, and is refused. Wait for ' +
      'every branch before the transaction ends, as with Promise.allSettled().',
  );

/** A rollback that has to wait, while the statements ahead of it wake the branches that sent them. */
interface Rollback {
  readonly slot: QueueSlot;
  readonly isWhole: boolean;
  /** The save whose own it is. */
  readonly save: unknown;
}

const taskOf = ({ who }: Context): Task | undefined => who.incoming ?? who.request?.task ?? who.task;

/** Decides where in a runner's queue a call takes its slot, if it is not too late for one. */
export class Admission {
  private rollback?: Rollback;
  /** On a shared connection, whose calls of `transaction()` and `save()` are running. */
  private owners?: Map<object, Task | undefined>;

  constructor(private readonly channel: RunnerChannel) {}

  take(context: Context, sql: string | undefined): QueueSlot {
    const { queue, runner, lease, isShared } = this.channel;
    const cause = context.purpose.slot;
    if (lease.isReleasing && !queue.enclosing(cause)) throw new QueryRunnerAlreadyReleasedError();
    const isLate = this.isOfFailedSave(context) || (this.rollback && this.isBehindRollback(context, this.rollback));
    if (isLate && sql !== undefined && this.reachesData(sql)) throw transactionEnded();
    const isAside = isShared && this.standsAside(context, false);
    const slot = isAside ? queue.standAside(sql, context.purpose.isAside === true) : queue.take('work', cause, sql);
    if (!slot.hasBegun && runner.isTransactionActive && sql !== undefined && ROLLS_BACK.test(sql))
      this.noteRollback({ slot, isWhole: sql === 'ROLLBACK', save: stateOf(context).save });
    return slot;
  }

  /**
   * Runs work that may open a transaction on a shared connection. Plain TypeORM would be through with it before the
   * next request is heard of. The guard's waits let others in, whose writes its rollback would then take back.
   */
  own<T>(context: Context, isBound: boolean, work: () => T): T | Promise<T> {
    return stateOf(context).owner?.isRunning ? work() : this.asOwner(context, isBound, work);
  }

  private async asOwner<T>(context: Context, isBound: boolean, work: () => T): Promise<T> {
    if (!isBound && this.standsAside(context, true)) {
      const slot = this.channel.queue.standAside(undefined, context.purpose.isAside === true);
      await slot.begun();
      slot.end();
    }
    const owner = { isRunning: true };
    const [owners, task] = [(this.owners ??= new Map<object, Task | undefined>()), taskOf(context)];
    owners.set(owner, task);
    try {
      return await withState({ owner }, work);
    } finally {
      owner.isRunning = false;
      owners.delete(owner);
    }
  }

  private standsAside(context: Context, mayBegin: boolean): boolean {
    const { queue } = this.channel;
    const { isAside, slot, owner } = stateOf(context);
    if ((queue.isIdle && !queue.hasAside && !isAside) || owner?.isRunning || queue.enclosing(slot)) return false;
    if (mayBegin || isAside || queue.hasAside) return true;
    const [task, tasks] = [taskOf(context), [...(this.owners?.values() ?? [])]];
    return task !== undefined && tasks.length > 0 && !tasks.includes(task);
  }

  private noteRollback(rollback: Rollback): void {
    this.rollback = rollback;
    // SQLite would be through with the rollback before those branches have come to their next statement.
    if (this.channel.isShared) rollback.slot.delayBy(afterMicrotasks);
  }

  /** The guard may have been reading the catalog for it, outside any slot, while its transaction was rolled back. */
  private isOfFailedSave(context: Context): boolean {
    const { savedIn, origin } = stateOf(context);
    return origin === 'persistence' && this.hasFailed(savedIn);
  }

  private hasFailed(transactions: Purpose['transactions']): boolean {
    return transactions?.some(({ channel, hasFailed }) => hasFailed && channel === this.channel) ?? false;
  }

  private isBehindRollback(context: Context, { slot, isWhole, save: own }: Rollback): boolean {
    const { queue, isShared } = this.channel;
    if (!slot.isOpen) this.rollback = undefined;
    const { transactions, save, slot: cause } = stateOf(context);
    if (!slot.isOpen || queue.enclosing(cause) !== queue.enclosing(slot.cause)) return false;
    return (isWhole && !isShared) || this.hasFailed(transactions) || (save !== undefined && save === own);
  }

  /** A branch that got its read would go on to a write. One may still give back a lock, or undo a setting. */
  private reachesData(sql: string): boolean {
    const facts = this.channel.factsOf(sql);
    return facts?.kind !== 'transaction' && (facts?.tables.length !== 0 || !facts.writes || facts.effect === 'data');
  }
}
