import type { QueryRunner } from 'typeorm';
import { log, messageOf } from '../../support/log';
import type { RunnerChannel } from '../runner/runner-channel';
import type { Opening } from './opening';

/** A runner's hold on a connection. The pool gets that back only when it is free, and in a state that is known. */
export class Lease {
  isReleasing = false;
  opening: Opening | undefined = undefined;
  /** The runner's methods from before it was guarded. */
  private readonly take: QueryRunner['connect'];
  private readonly letGo: QueryRunner['release'];
  /** The driver has given up on a statement, which the server may still be running. */
  private doubt?: unknown;
  private discarded?: object;

  constructor(private readonly channel: RunnerChannel) {
    const methods: { [Name in 'connect' | 'release']: QueryRunner[Name] } = channel.runner;
    this.take = methods.connect;
    this.letGo = methods.release;
  }

  get mustConnect(): boolean {
    const { runner, source } = this.channel;
    return !source.driver.sharesConnection && !runner.databaseConnection && !runner.isReleased;
  }

  /** Each of the guard's and TypeORM's statements gets the client here, so none can pass a save's BEGIN. */
  connect(): Promise<unknown> {
    const { runner } = this.channel;
    return this.opening?.settle()?.then(() => runner.databaseConnection) ?? this.take.call(runner);
  }

  /** As without the guard, its caller does not wait for the statements that are ahead of it. */
  release(): Promise<void> {
    const { queue, runner, source } = this.channel;
    if (source.driver.sharesConnection) return queue.isInExchange ? this.releaseBetween() : this.letGo.call(runner);
    if (queue.isIdle) return this.handBack();
    if (source.isClosing) {
      this.close(new Error('The data source is being destroyed.'));
      return this.letGo.call(runner);
    }
    if (!this.isReleasing) void this.releaseInOrder();
    return Promise.resolve();
  }

  /** Outside a transaction nothing rests on the connection's state until it is another caller's. */
  noteFailure(error: unknown): void {
    if (!this.channel.source.driver.transactions.isInDoubtAfter(error)) return;
    if (this.channel.inTransaction) this.discard(error);
    else this.doubt = error;
  }

  /** Closes a connection whose state is not known. A runner that has lost nothing with it may take another. */
  discard(reason: unknown, mayReconnect = false): void {
    if (this.close(reason, mayReconnect))
      log('warn', `A connection was closed, as its state is not known after this: ${messageOf(reason)}`);
  }

  /** Gives whether there was a connection to close. */
  close(reason: unknown, mayReconnect = false): boolean {
    const { runner, source } = this.channel;
    const { driver } = source;
    const client = runner.databaseConnection;
    if (driver.sharesConnection) driver.transactions.abandon(runner, undefined, reason);
    if (!client || client === this.discarded || runner.isReleased) return false;
    this.discarded = client;
    driver.transactions.abandon(runner, client, reason);
    if (mayReconnect) this.reset();
    return true;
  }

  /** Returns a connection that came too late for the statement that asked for it. */
  giveBack(): void {
    const { runner } = this.channel;
    if (!runner.databaseConnection || runner.isReleased) return;
    void (Object.getPrototypeOf(runner) as QueryRunner).release.call(runner);
    this.reset();
  }

  private reset(): void {
    this.doubt = undefined;
    const unused = { isReleased: false, databaseConnection: undefined, databaseConnectionPromise: undefined };
    Object.assign(this.channel.runner, unused);
  }

  private handBack(): Promise<void> {
    const { runner } = this.channel;
    if (this.doubt) this.discard(this.doubt);
    else if ((runner.isTransactionActive || Number(runner.transactionDepth) > 0) && this.close(new Error('Left open.')))
      log(
        'warn',
        'A query runner was released inside its transaction. Its connection was closed, which rolls that back.',
      );
    // The driver's closures keep a runner until a full collection. On Node 20 this promise would keep its caller's context too.
    if (runner.databaseConnection) runner.databaseConnectionPromise = undefined;
    return this.letGo.call(runner);
  }

  private async releaseInOrder(): Promise<void> {
    const slot = this.channel.queue.take('release');
    this.isReleasing = true;
    try {
      await slot.begun();
      if (!this.channel.runner.isReleased) await this.handBack();
    } catch (error) {
      log('warn', `A query runner could not be released: ${messageOf(error)}`);
    } finally {
      this.isReleasing = false;
      slot.end();
    }
  }

  /** The runner stays in use. But sql.js may save the database now, which would end a savepoint of the guard's. */
  private async releaseBetween(): Promise<void> {
    const slot = this.channel.queue.cutIn();
    await slot.begun();
    const releasing = this.letGo.call(this.channel.runner);
    slot.end();
    return releasing;
  }
}
