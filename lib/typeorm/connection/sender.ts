import type { QueryRunner } from 'typeorm';
import type { Conclude, Delivery } from '../../pipeline/channel';
import type { Queue } from '../../pipeline/queue';
import type { Result, SqlAndParameters } from '../../pipeline/result';
import type { Turn } from '../../pipeline/turn';
import type { Watch } from '../../pipeline/watch';
import type { Driver, RunQuery } from '../drivers/driver';
import { withState } from '../state';
import { transactionEnded } from './admission';
import type { Held } from '../callbacks';
import { Announcer, type QueryEvent, type Report } from './announcer';
import type { Lease } from './lease';
import { type Undoable, undoably } from './undoable';

/** How long the caller of a read that was stopped waits for the server to end it. */
const GRACE_MS = 500;
const COMMITS = /^\s*(COMMIT|END)\b/i;
const ROLLS_BACK = /^\s*(ROLLBACK|ABORT)\b/i;
const LOCKS_TABLES = /^\s*(UN)?LOCK\s+TABLES?\b/i;

export interface Wire extends Held {
  readonly runner: QueryRunner;
  readonly run: RunQuery;
  readonly queue: Queue;
  readonly lease: Lease;
  /** The data source has query subscribers. */
  readonly isHeard: boolean;
  readonly inTransaction: boolean;
  readonly isConnected: boolean;
  /** Other code has put its own `query` on the runner. */
  readonly isDisplaced: boolean;
}

type Work<T> = () => Promise<T>;

const NEVER = (): boolean => false;

function started<T>(turn: Turn, work: Work<T>): Promise<T> {
  try {
    return turn.hasBegun ? work() : turn.begun().then(work);
  } catch (error) {
    return Promise.reject(error as Error);
  }
}

/** Runs work that has the connection to itself. */
export function exchange<T>(turn: Turn, work: Work<T>): Promise<T> {
  return started(turn, work).finally(() => turn.end());
}

/** Puts one runner's statements on its connection: one at a time, stopped by their watches, and undone if they must be. */
export class Sender {
  private announcer?: Announcer;
  /** Of the statement that has the connection, if subscribers are to hear of it. */
  private report?: Report;
  private sent = 0;
  private locksTables = false;
  /** Why the server will answer a COMMIT by rolling back. */
  private spoiltBy?: Error;

  constructor(
    private readonly wire: Wire,
    private readonly driver: Driver,
  ) {}

  /** Whether the broadcaster's method was called by the announcer, and not by TypeORM. */
  isAnnouncing(): boolean {
    return this.announcer?.takeOwnCall() ?? false;
  }

  keepOutcome([, , , ...outcome]: QueryEvent): void {
    if (this.report) this.report.outcome = outcome;
  }

  send(delivery: Delivery, conclude: Conclude): Promise<Result> {
    const { wire } = this;
    // A connection that was in use before may hold locks, variables or temporary tables.
    const wasUnused = !wire.isConnected;
    const serial = ++this.sent;
    const isDisposable = (): boolean => wasUnused && this.sent === serial && !wire.inTransaction;
    const work = (): Promise<Result> => this.carryOut(delivery, isDisposable);
    return wire.isHeard ? this.announced(delivery, work, conclude) : this.alone(delivery, work, conclude);
  }

  probe({ sql, parameters }: SqlAndParameters, turn: Turn | undefined): Promise<Result> {
    const run = (): Promise<Result> => this.transmit({ sql, parameters, turn }, NEVER, true);
    return exchange(this.wire.queue.take('exchange', turn), () => this.undoably({ run, isProbe: true }, NEVER));
  }

  /** For a read of the catalog. */
  ask(sql: string, parameters?: unknown[]): Promise<unknown[]> {
    const { wire, driver } = this;
    const fail = (error: unknown): never => {
      wire.lease.noteFailure(error);
      throw error;
    };
    return exchange(wire.queue.cutIn(), () => driver.ask(wire, sql, parameters).catch(fail));
  }

  connect(watch: Watch | undefined): Promise<unknown> {
    const { lease, queue } = this.wire;
    if (!watch) return lease.connect();
    return this.watched(watch, queue.cutIn(), () => lease.connect()).finally(() => watch.end());
  }

  private alone(delivery: Delivery, work: Work<Result>, conclude: Conclude): Promise<Result> {
    const { sql, watch } = delivery;
    const turn = this.wire.queue.take('exchange', delivery.turn);
    if (watch) {
      return this.watched(watch, turn, work, sql).then(
        (result) => (watch.end(), conclude(result)),
        (error) => (watch.end(), conclude(undefined, error)),
      );
    }
    return started(turn, work).then(
      (result) => (turn.end(), conclude(result)),
      (error) => (this.noteFailure(sql, error), turn.end(), conclude(undefined, error)),
    );
  }

  private async announced(delivery: Delivery, work: Work<Result>, conclude: Conclude): Promise<Result> {
    const { wire } = this;
    const announcer = (this.announcer ??= new Announcer(wire));
    const { sql, turn, watch } = delivery;
    try {
      await this.prepareToAnnounce(delivery);
      const { transaction } = wire;
      const hearing = announcer.before(delivery, turn);
      if (hearing) await (watch ? Promise.race([hearing, stopped(watch)]) : hearing);
      if (turn?.wasPassed && transaction && transaction !== wire.transaction) throw transactionEnded();
    } catch (error) {
      watch?.end();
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
      await announcer.after(delivery, turn, report);
    }
  }

  /** TypeORM tells of a statement once that has its connection. */
  private prepareToAnnounce({ turn, watch }: Delivery): Promise<unknown> | undefined {
    const { lease, queue } = this.wire;
    if (!lease.mustConnect) return undefined;
    const [connecting, connect] = [queue.take('exchange', turn), () => lease.connect()];
    return watch ? this.watched(watch, connecting, connect) : exchange(connecting, connect);
  }

  private carryOut(delivery: Delivery, isDisposable: () => boolean): Promise<Result> {
    const { sql, verify } = delivery;
    const { runner, inTransaction } = this.wire;
    const locking = LOCKS_TABLES.exec(sql);
    if (locking) this.locksTables = !locking[1];
    if (!verify || runner.isReleased) return this.transmit(delivery, isDisposable, inTransaction);
    return this.undoably({ run: () => this.transmit(delivery, NEVER, true), verify }, isDisposable, delivery.watch);
  }

  private transmit(delivery: Delivery, isDisposable: () => boolean, inTransaction: boolean): Promise<Result> {
    const { runner, run, lease, isDisplaced } = this.wire;
    const { sql, watch } = delivery;
    if (watch?.reason) return Promise.reject(watch.reason);
    if (watch && this.driver.sharesConnection) watch.isSent = true;
    const connection = { runner, run, inTransaction, isDisposable, lease };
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

  private async undoably(work: Undoable, isDisposable: () => boolean, watch?: Watch): Promise<Result> {
    const { driver, wire, locksTables } = this;
    const client = wire.runner.isReleased ? undefined : await wire.lease.connect();
    if (watch?.reason) throw watch.reason;
    if (!client) return work.run();
    const send = (sql: string): Promise<unknown> => driver.ask(wire, sql);
    const discard = (reason: unknown): void => wire.lease.discard(reason, isDisposable());
    return undoably({ driver, client, inTransaction: wire.inTransaction, locksTables, send, discard }, work);
  }

  /** TypeORM swallows the failure of a rollback, and would go on as if the writes were undone. */
  private noteFailure(sql: string, error: unknown): void {
    const { lease } = this.wire;
    if (ROLLS_BACK.test(sql) && !this.driver.transactions.lacksSavepoint(error)) lease.discard(error);
    else lease.noteFailure(error);
  }

  /** Answers as soon as the outcome is certain. The turn lasts until the connection is free. */
  private watched<T>(watch: Watch, turn: Turn, work: Work<T>, sql = ''): Promise<T> {
    const { wire, driver } = this;
    return new Promise((resolve, reject) => {
      watch.onStop = (reason) => {
        watch.cancel?.();
        if (!watch.isSent) reject(reason);
        else if (watch.isRead && watch.cancel) setTimeout(reject, GRACE_MS, reason).unref();
      };
      if (watch.reason) reject(watch.reason);
      let wasUnused = false;
      const start = (): Promise<T> => {
        wasUnused = !watch.reason && !wire.isConnected;
        return watch.reason ? Promise.reject(watch.reason) : work();
      };
      const end = (): void => {
        // The runner may have been dropped without a release, when its caller was answered.
        if (watch.reason && !watch.isSent && wasUnused) wire.lease.giveBack();
        turn.end();
      };
      const fail = (error: Error): void => {
        const isStopped = watch.wasStopped || (watch.reason && !watch.isSent);
        if (watch.wasStopped && wire.inTransaction && driver.dialect.failsWhole) this.spoiltBy = watch.reason;
        this.noteFailure(sql, error);
        end();
        reject(watch.flaw ?? (isStopped ? (watch.reason as Error) : error));
      };
      const succeed = (value: T): void => {
        // SQLite blocks every timer.
        if (driver.sharesConnection && watch.isSent && watch.poll()) watch.runsOn();
        end();
        resolve(value);
      };
      started(turn, start).then(succeed, fail);
    });
  }
}

function stopped(watch: Watch): Promise<never> {
  return new Promise((_resolve, reject) => (watch.onStop = reject));
}
