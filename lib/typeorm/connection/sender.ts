import { currentContext } from '../../context/frames';
import type { CancelSignal, Conclude, Delivery } from '../../pipeline/channel';
import type { QueueSlot } from '../../pipeline/queue-slot';
import { type Result, resultOf, type SqlAndParameters } from '../../pipeline/result';
import type { Driver } from '../drivers/driver';
import { Saving } from '../entities/saving';
import type { RunnerChannel } from '../runner/runner-channel';
import { sendsDirectly } from '../shortcuts/direct-query';
import { withState } from '../state';
import { transactionEnded } from './admission';
import { Opening } from './opening';
import { type QueryEvent, QueryEvents, type Report } from './query-events';
import { type Undoable, undoably } from './undoable';

/** How long the caller of a read that was stopped waits for the server to end it. */
const GRACE_MS = 500;
const COMMITS = /^\s*(COMMIT|END)\b/i;
const ROLLS_BACK = /^\s*(ROLLBACK|ABORT)\b/i;
const LOCKS_TABLES = /^\s*(UN)?LOCK\s+TABLES?\b/i;

type Work<T> = () => Promise<T>;

const NEVER = (): boolean => false;

function started<T>(slot: QueueSlot, work: Work<T>): Promise<T> {
  try {
    return slot.hasBegun ? work() : slot.begun().then(work);
  } catch (error) {
    return Promise.reject(error as Error);
  }
}

/** Runs work that has the connection to itself. */
export function exchange<T>(slot: QueueSlot, work: Work<T>): Promise<T> {
  return started(slot, work).finally(() => slot.end());
}

/** Puts one runner's statements on its connection: one at a time, stopped by their cancel signals, and undone if they must be. */
export class Sender {
  private events?: QueryEvents;
  /** Of the statement that has the connection, if subscribers are to hear of it. */
  private report?: Report;
  private sent = 0;
  private locksTables = false;
  /** Why the server will answer a COMMIT by rolling back. */
  private spoiltBy?: Error;

  constructor(
    private readonly channel: RunnerChannel,
    private readonly driver: Driver,
  ) {}

  /** Whether the broadcaster's method was called by `QueryEvents`, and not by TypeORM. */
  isEmitting(): boolean {
    return this.events?.takeOwnCall() ?? false;
  }

  keepOutcome([, , , ...outcome]: QueryEvent): void {
    if (this.report) this.report.outcome = outcome;
  }

  send(delivery: Delivery, conclude: Conclude): Promise<Result> {
    const { channel } = this;
    // A connection that was in use before may hold locks, variables or temporary tables.
    const wasUnused = !channel.isConnected;
    const serial = ++this.sent;
    const isDisposable = (): boolean => wasUnused && this.sent === serial && !channel.inTransaction;
    const work = (): Promise<Result> => this.carryOut(delivery, isDisposable);
    if (channel.hasQuerySubscribers) return this.withQueryEvents(delivery, work, conclude);
    return this.alone(delivery, this.mayAnswerEarly(delivery) ? () => this.beginEarly(delivery) : work, conclude);
  }

  probe({ sql, parameters }: SqlAndParameters, slot: QueueSlot | undefined): Promise<Result> {
    const run = (): Promise<Result> => this.transmit({ sql, parameters, slot }, NEVER, true);
    return exchange(this.channel.queue.take('exchange', slot), () => this.undoably({ run, isProbe: true }, NEVER));
  }

  /** For a read of the catalog. */
  ask(sql: string, parameters?: unknown[]): Promise<unknown[]> {
    const { channel, driver } = this;
    const fail = (error: unknown): never => {
      channel.lease.noteFailure(error);
      throw error;
    };
    return exchange(channel.queue.cutIn(), () => driver.ask(channel, sql, parameters).catch(fail));
  }

  connect(signal: CancelSignal | undefined): Promise<unknown> {
    const { lease, queue } = this.channel;
    if (!signal) return lease.connect();
    return this.cancellably(signal, queue.cutIn(), () => lease.connect()).finally(() => signal.end());
  }

  /**
   * Not on the caller's runner, whose client the caller may hold. And not through other code in `query()` or `connect()`,
   * which would wait for the BEGIN that it is sending.
   */
  private mayAnswerEarly({ opensSave, signal }: Delivery): boolean {
    if (!opensSave || signal || !Saving.of(currentContext())?.hasOwnRunner) return false;
    const { transaction, isUnpatched, source, run } = this.channel;
    return !transaction && isUnpatched && !this.driver.sharesConnection && sendsDirectly(source.dataSource, run);
  }

  private async beginEarly(delivery: Delivery): Promise<Result> {
    const { lease, runner, source } = this.channel;
    if (lease.mustConnect) await lease.connect();
    const send = (): Promise<Result> => this.transmit(delivery, NEVER, true);
    const way = this.driver.wayToBegin?.(runner.databaseConnection) ?? 'ahead';
    // A clock on the BEGIN would count the time that the save takes to build its write.
    if (way === 'timed' || runner.isReleased) return send();
    lease.opening = new Opening(delivery.sql, send);
    // A subscriber may take the client from the runner's own field.
    if (way === 'ahead' || source.dataSource.subscribers.some((each) => each !== source.subscriber))
      void lease.opening.settle();
    return resultOf([]);
  }

  private alone(delivery: Delivery, work: Work<Result>, conclude: Conclude): Promise<Result> {
    const { sql, signal } = delivery;
    const slot = this.channel.queue.take('exchange', delivery.slot);
    if (signal) {
      return this.cancellably(signal, slot, work, sql).then(
        (result) => (signal.end(), conclude(result)),
        (error) => (signal.end(), conclude(undefined, error)),
      );
    }
    return started(slot, work).then(
      (result) => (slot.end(), conclude(result)),
      (error) => (this.noteFailure(sql, error), slot.end(), conclude(undefined, error)),
    );
  }

  private async withQueryEvents(delivery: Delivery, work: Work<Result>, conclude: Conclude): Promise<Result> {
    const { channel } = this;
    const events = (this.events ??= new QueryEvents(channel));
    const { sql, slot, signal } = delivery;
    try {
      await this.connectForEvents(delivery);
      const { transaction } = channel;
      const subscribers = events.before(delivery, slot);
      if (subscribers) await (signal ? Promise.race([subscribers, stopped(signal)]) : subscribers);
      if (slot?.wasPassed && transaction && transaction !== channel.transaction) throw transactionEnded();
    } catch (error) {
      signal?.end();
      this.noteFailure(sql, error);
      return conclude(undefined, error);
    }
    const report: Report = {};
    const reporting = (): Promise<Result> => {
      this.report = report;
      return work().finally(() => (this.report = undefined));
    };
    try {
      return await this.alone(delivery, reporting, (result, error) => {
        Object.assign(report, { result, error });
        return conclude(result, error);
      });
    } finally {
      await events.after(delivery, slot, report);
    }
  }

  /** TypeORM tells of a statement once that has its connection. */
  private connectForEvents({ slot, signal }: Delivery): Promise<unknown> | undefined {
    const { lease, queue } = this.channel;
    if (!lease.mustConnect) return undefined;
    const [connecting, connect] = [queue.take('exchange', slot), () => lease.connect()];
    return signal ? this.cancellably(signal, connecting, connect) : exchange(connecting, connect);
  }

  private carryOut(delivery: Delivery, isDisposable: () => boolean): Promise<Result> {
    const { sql, verify } = delivery;
    const { runner, inTransaction } = this.channel;
    const locking = LOCKS_TABLES.exec(sql);
    if (locking) this.locksTables = !locking[1];
    if (!verify || runner.isReleased) return this.transmit(delivery, isDisposable, inTransaction);
    return this.undoably({ run: () => this.transmit(delivery, NEVER, true), verify }, isDisposable, delivery.signal);
  }

  private transmit(delivery: Delivery, isDisposable: () => boolean, inTransaction: boolean): Promise<Result> {
    const { runner, run, lease, isDisplaced } = this.channel;
    const { sql, signal } = delivery;
    if (signal?.reason) return Promise.reject(signal.reason);
    if (signal && this.driver.sharesConnection) signal.isSent = true;
    const isWatched = isDisplaced || this.report !== undefined;
    const connection = { runner, run, inTransaction, isWatched, isDisposable, lease };
    const send = (): Promise<Result> => this.driver.send(connection, delivery);
    const sending = isDisplaced ? withState({ isCleared: true }, send) : send();
    const { spoiltBy } = this;
    if (!spoiltBy) return sending;
    return sending.then((result) => {
      this.spoiltBy = undefined;
      if (COMMITS.test(sql)) throw spoiltBy;
      return result;
    });
  }

  private async undoably(work: Undoable, isDisposable: () => boolean, signal?: CancelSignal): Promise<Result> {
    const { driver, channel, locksTables } = this;
    const client = channel.runner.isReleased ? undefined : await channel.lease.connect();
    if (signal?.reason) throw signal.reason;
    if (!client) return work.run();
    const send = (sql: string): Promise<unknown> => driver.ask(channel, sql);
    const discard = (reason: unknown): void => channel.lease.discard(reason, isDisposable());
    return undoably({ driver, client, inTransaction: channel.inTransaction, locksTables, send, discard }, work);
  }

  /** TypeORM swallows the failure of a rollback, and would go on as if the writes were undone. */
  private noteFailure(sql: string, error: unknown): void {
    const { lease } = this.channel;
    if (ROLLS_BACK.test(sql) && !this.driver.transactions.lacksSavepoint(error)) lease.discard(error);
    else lease.noteFailure(error);
  }

  /** Answers as soon as the outcome is certain. The slot lasts until the connection is free. */
  private cancellably<T>(signal: CancelSignal, slot: QueueSlot, work: Work<T>, sql = ''): Promise<T> {
    const { channel, driver } = this;
    return new Promise((resolve, reject) => {
      signal.onStop = (reason) => {
        signal.cancel?.();
        if (!signal.isSent) reject(reason);
        else if (signal.isRead && signal.cancel) setTimeout(reject, GRACE_MS, reason).unref();
      };
      if (signal.reason) reject(signal.reason);
      let wasUnused = false;
      const start = (): Promise<T> => {
        wasUnused = !signal.reason && !channel.isConnected;
        return signal.reason ? Promise.reject(signal.reason) : work();
      };
      const end = (): void => {
        // The runner may have been dropped without a release, when its caller was answered.
        if (signal.reason && !signal.isSent && wasUnused) channel.lease.giveBack();
        slot.end();
      };
      const fail = (error: Error): void => {
        const isStopped = signal.wasStopped || (signal.reason && !signal.isSent);
        if (signal.wasStopped && channel.inTransaction && driver.dialect.failsWhole) this.spoiltBy = signal.reason;
        this.noteFailure(sql, error);
        end();
        reject(signal.flaw ?? (isStopped ? (signal.reason as Error) : error));
      };
      const succeed = (value: T): void => {
        // SQLite blocks every timer.
        if (driver.sharesConnection && signal.isSent && signal.poll()) signal.runsOn();
        end();
        resolve(value);
      };
      started(slot, start).then(succeed, fail);
    });
  }
}

function stopped(signal: CancelSignal): Promise<never> {
  return new Promise((_resolve, reject) => (signal.onStop = reject));
}
