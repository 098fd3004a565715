import type { QueryRunner } from 'typeorm';
import { currentContext } from '../context/frames';
import type { Delivery } from '../pipeline/channel';
import { type Result, resultOf } from '../pipeline/result';
import type { Watch } from '../pipeline/watch';
import type { Driver, RunQuery } from './drivers/driver';
import { stateOf, withState } from './state';
import { Turns } from './turns';
import { undoably } from './undoable';

/** How long the caller of a read that was stopped waits for the server to end it. */
const GRACE_MS = 500;
const COMMITS = /^\s*(COMMIT|END)\b/i;

export interface Wire {
  readonly runner: QueryRunner;
  readonly run: RunQuery;
  readonly inTransaction: boolean;
  readonly isConnected: boolean;
  /** Other code has put its own `query` on the runner. */
  readonly isDisplaced: boolean;
}

/** Puts one runner's statements on its connection: in turn, stopped by their watches, and undone if they must be. */
export class Sender {
  isBeginRefused = false;
  private readonly turns = new Turns();
  private sent = 0;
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
    const work = (): Promise<Result> =>
      verify
        ? this.sendUndoably(delivery, verify, wasUnused)
        : this.transmit(delivery, isDisposable, this.wire.inTransaction);
    return watch ? this.watched(watch, verify !== undefined, work) : this.take(verify !== undefined, work);
  }

  /** For a statement that is sent in another way. */
  inTurn<T>(sql: string, work: () => Promise<T>): Promise<T> {
    return this.take(false, () => this.inDriversTurn(sql, work));
  }

  connect(watch: Watch | undefined): Promise<unknown> {
    const connect = (): Promise<unknown> => this.wire.runner.connect();
    return watch ? this.watched(watch, false, connect) : connect();
  }

  /** The pool must not get a connection that is still busy, though its caller has been answered. */
  release(proceed: () => Promise<void>): Promise<void> {
    if (!this.turns.isContended) return proceed();
    this.turns.take(true, proceed).catch(() => undefined);
    return Promise.resolve();
  }

  private take<T>(isExclusive: boolean, work: () => Promise<T>): Promise<T> {
    // The statement whose subscriber sends this one has the turn, and waits for it.
    const isNested =
      (isExclusive || this.turns.isContended) && stateOf(currentContext()).announcer === this.wire.runner;
    return isNested ? work() : this.turns.take(isExclusive, work);
  }

  private inDriversTurn<T>(sql: string, work: () => Promise<T>): Promise<T> {
    return this.driver.inTurn?.(this.wire.runner, sql, work) ?? work();
  }

  private transmit(delivery: Delivery, isDisposable: () => boolean, inTransaction: boolean): Promise<Result> {
    const { runner, run, isDisplaced } = this.wire;
    const connection = { runner, run, inTransaction, isDisposable };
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

  private async sendUndoably(
    delivery: Delivery,
    verify: NonNullable<Delivery['verify']>,
    wasUnused: boolean,
  ): Promise<Result> {
    const { driver, wire } = this;
    if (!wire.runner.isReleased) await wire.runner.connect();
    if (delivery.watch?.reason) throw delivery.watch.reason;
    const transmit = (each: Delivery): Promise<Result> => this.transmit(each, () => false, true);
    // On SQLite a savepoint begins a transaction if there is none.
    const isKnown = driver.sharesConnection || wire.inTransaction;
    const undoing = {
      isOpen: isKnown ? true : wasUnused || !driver.showsTransaction ? false : undefined,
      showsOpen: driver.showsTransaction ?? (() => false),
      failsWhole: driver.dialect.failsWhole === true,
      send: (sql: string) => transmit({ sql, parameters: undefined }),
    };
    return undoably(undoing, () => transmit(delivery), verify);
  }

  /** Answers as soon as the outcome is certain. The turn lasts until the connection is free. */
  private watched<T>(watch: Watch, needsTurn: boolean, work: () => Promise<T>): Promise<T> {
    const { wire, driver } = this;
    let wasUnused = false;
    return new Promise((resolve, reject) => {
      const giveUp = (): void => reject(watch.reason);
      watch.onStop = () => {
        watch.cancel?.();
        if (!watch.isSent) giveUp();
        else if (watch.isRead && watch.cancel) setTimeout(giveUp, GRACE_MS).unref();
      };
      const pass = (value: T): void => {
        watch.end();
        if (watch.reason && !watch.isSent && wasUnused) this.giveBack();
        resolve(value);
      };
      const fail = (error: Error): void => {
        watch.end();
        if (watch.reason && !watch.isSent && wasUnused) this.giveBack();
        const isStopped = watch.wasStopped || (watch.reason && !watch.isSent);
        if (watch.wasStopped && wire.inTransaction && driver.dialect.failsWhole) this.spoiltBy = watch.reason;
        reject(isStopped ? (watch.reason as Error) : error);
      };
      const start = (): Promise<void> => {
        if (watch.reason) return Promise.resolve(fail(watch.reason));
        wasUnused = !wire.isConnected;
        return work().then(pass, fail);
      };
      this.take(needsTurn || !driver.sharesConnection, start).catch(fail);
    });
  }

  /** Returns a connection that came too late, since the runner may have been dropped without a release. */
  private giveBack(): void {
    const runner = this.wire.runner as QueryRunner & { databaseConnection?: unknown };
    if (this.driver.sharesConnection || !runner.databaseConnection || runner.isReleased) return;
    void (Object.getPrototypeOf(runner) as QueryRunner).release.call(runner);
    Object.assign(runner, { isReleased: false, databaseConnection: undefined, databaseConnectionPromise: undefined });
  }
}
