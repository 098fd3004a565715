import type { QueryRunner } from 'typeorm';
import type { Delivery } from '../pipeline/channel';
import { type Result, resultOf } from '../pipeline/result';
import type { Watch } from '../pipeline/watch';
import { Announcements } from './announcements';
import { type Driver, resetRunner, type RunQuery } from './drivers/driver';
import { withState } from './state';
import { type Turn, Turns } from './turns';
import { undoably } from './undoable';

/** How long the caller of a read that was stopped waits for the server to end it. */
const GRACE_MS = 500;
const COMMITS = /^\s*(COMMIT|END)\b/i;
const LOCKS_TABLES = /^\s*(UN)?LOCK\s+TABLES?\b/i;

export interface Wire {
  readonly runner: QueryRunner;
  readonly run: RunQuery;
  /** The runner's own `connect`. */
  readonly takeConnection: QueryRunner['connect'];
  /** The data source has query subscribers. */
  readonly isHeard: boolean;
  readonly inTransaction: boolean;
  readonly isConnected: boolean;
  /** Other code has put its own `query` on the runner. */
  readonly isDisplaced: boolean;
}

/** Puts one runner's statements on its connection: in turn, stopped by their watches, and undone if they must be. */
export class Sender {
  isBeginRefused = false;
  private readonly turns = new Turns();
  private announcements?: Announcements;
  private sent = 0;
  private locksTables = false;
  private releasing?: Promise<void>;
  /** Why the server will answer a COMMIT by rolling back. */
  private spoiltBy?: Error;

  constructor(
    private readonly wire: Wire,
    private readonly driver: Driver,
  ) {}

  send(delivery: Delivery): Promise<Result> {
    const { sql, watch, verify } = delivery;
    const { isBeginRefused } = this;
    this.isBeginRefused = false;
    if (isBeginRefused && sql === 'ROLLBACK') return Promise.resolve(resultOf([]));
    // A connection that was in use before may hold locks, variables or temporary tables.
    const wasUnused = !this.wire.isConnected;
    const turn = ++this.sent;
    const isDisposable = (): boolean => wasUnused && this.sent === turn && !this.wire.inTransaction;
    this.noteLocks(sql);
    const work = (): Promise<Result> =>
      verify ? this.sendUndoably(delivery, verify) : this.transmit(delivery, isDisposable, this.wire.inTransaction);
    return watch ? this.watched(watch, verify !== undefined, work) : this.take(verify !== undefined, work);
  }

  get announcer(): Announcements {
    return (this.announcements ??= new Announcements(this.wire.runner, this.turns));
  }

  /** For a statement that is sent in another way. */
  inTurn<T>(sql: string, work: () => Promise<T>): Promise<T> {
    return this.take(false, () => this.inDriversTurn(sql, work));
  }

  /** For a read of the catalog. */
  ask(sql: string, parameters?: unknown[]): Promise<unknown[]> {
    return this.take(false, () => this.unheard(sql, parameters));
  }

  /** A statement that is on its way does its own waiting. */
  get isIdle(): boolean {
    return this.turns.isIdle;
  }

  connect(watch: Watch | undefined): Promise<unknown> {
    const connect = (): Promise<unknown> => this.wire.takeConnection.call(this.wire.runner);
    return watch ? this.watched(watch, false, connect) : connect();
  }

  /**
   * The pool must not get a connection that is still busy, though its caller has been answered. A second call waits,
   * as `destroy()` calls until the connection is back.
   */
  release(proceed: () => Promise<void>): Promise<void> {
    if (this.releasing || !this.turns.isContended) return this.releasing ?? proceed();
    const end = (): undefined => (this.releasing = undefined);
    this.releasing = this.turns.takeLast(proceed).then(end, end);
    return Promise.resolve();
  }

  private take<T>(isExclusive: boolean, work: () => Promise<T>): Promise<T> {
    return this.turns.take(isExclusive, (turn) => this.inItsTurn(turn, work));
  }

  private inItsTurn<T>(turn: Turn, work: () => T): T {
    return this.wire.isHeard ? withState({ turn }, work) : work();
  }

  private noteLocks(sql: string): void {
    const locking = LOCKS_TABLES.exec(sql);
    if (locking) this.locksTables = !locking[1];
  }

  private unheard(sql: string, parameters?: unknown[]): Promise<unknown[]> {
    return this.inDriversTurn(sql, () => this.driver.ask(this.wire, sql, parameters));
  }

  private inDriversTurn<T>(sql: string, work: () => Promise<T>): Promise<T> {
    return this.driver.inTurn?.(this.wire.runner, sql, work) ?? work();
  }

  private transmit(delivery: Delivery, isDisposable: () => boolean, inTransaction: boolean): Promise<Result> {
    const { runner, run, isDisplaced, isHeard } = this.wire;
    const connection = { runner, run, inTransaction, isHeard, isDisposable };
    if (delivery.watch && this.driver.sharesConnection) delivery.watch.isSent = true;
    const send = (): Promise<Result> => this.inDriversTurn(delivery.sql, () => this.driver.send(connection, delivery));
    const sending = isDisplaced ? withState({ isCleared: true }, send) : send();
    const { spoiltBy } = this;
    if (!spoiltBy) return sending;
    return sending.then((result) => {
      this.spoiltBy = undefined;
      if (COMMITS.test(delivery.sql)) throw spoiltBy;
      return result;
    });
  }

  private async sendUndoably(delivery: Delivery, verify: NonNullable<Delivery['verify']>): Promise<Result> {
    const { driver, wire } = this;
    if (wire.runner.isReleased) return this.transmit(delivery, () => false, false);
    const client: unknown = await wire.runner.connect();
    const work = (): Promise<Result> => {
      if (delivery.watch?.reason) return Promise.reject(delivery.watch.reason);
      const undoing = {
        isOpen: driver.isInTransaction(client) ?? wire.inTransaction,
        failsWhole: driver.dialect.failsWhole === true,
        locksTables: this.locksTables,
        send: (sql: string) => this.unheard(sql),
      };
      return undoably(undoing, () => this.transmit(delivery, () => false, true), verify);
    };
    return wire.isHeard ? this.announcer.around(delivery, work) : work();
  }

  /** Answers as soon as the outcome is certain. The turn lasts until the connection is free. */
  private watched<T>(watch: Watch, needsTurn: boolean, work: () => Promise<T>): Promise<T> {
    const { wire, driver, turns } = this;
    return new Promise((resolve, reject) => {
      watch.onStop = (reason) => {
        watch.cancel?.();
        if (!watch.isSent) reject(reason);
        else if (watch.isRead && watch.cancel) setTimeout(reject, GRACE_MS, reason).unref();
      };
      turns.begin(needsTurn || !driver.sharesConnection, (turn) => {
        const wasUnused = !watch.reason && !wire.isConnected;
        const end = (): void => {
          watch.end();
          if (watch.reason && !watch.isSent && wasUnused) this.giveBack();
          turns.end(turn);
        };
        const fail = (error: Error): void => {
          const isStopped = watch.wasStopped || (watch.reason && !watch.isSent);
          if (watch.wasStopped && wire.inTransaction && driver.dialect.failsWhole) this.spoiltBy = watch.reason;
          end();
          reject(isStopped ? (watch.reason as Error) : error);
        };
        if (watch.reason) return fail(watch.reason);
        try {
          this.inItsTurn(turn, work).then((value) => (end(), resolve(value)), fail);
        } catch (error) {
          fail(error as Error);
        }
      });
    });
  }

  /** Returns a connection that came too late, since the runner may have been dropped without a release. */
  private giveBack(): void {
    const runner = this.wire.runner as QueryRunner & { databaseConnection?: unknown };
    if (this.driver.sharesConnection || !runner.databaseConnection || runner.isReleased) return;
    void (Object.getPrototypeOf(runner) as QueryRunner).release.call(runner);
    resetRunner(runner);
  }
}
