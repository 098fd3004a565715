import type { QueryRunner } from 'typeorm';
import type { Context } from '../../context/context';
import type { Channel, Conclude, Delivery } from '../../pipeline/channel';
import { refused } from '../../pipeline/events';
import type { Facts, WrittenTable } from '../../pipeline/facts';
import { Queue } from '../../pipeline/queue';
import type { QueueSlot } from '../../pipeline/queue-slot';
import type { Result, SqlAndParameters } from '../../pipeline/result';
import type { Statement } from '../../pipeline/statement';
import type { Dialect } from '../../sql/dialect';
import { untraced } from '../../support/tracing';
import { RunnerCatalog } from '../catalog/runner-catalog';
import { Admission } from '../connection/admission';
import { concealInErrors } from './concealed-values';
import { Lease } from '../connection/lease';
import { Sender } from '../connection/sender';
import type { RunQuery } from '../drivers/driver';
import type { Source } from '../source';

/** What an open transaction has done, that others must learn of when it ends. */
interface Transaction {
  /** Undefined once it may have written anywhere. */
  writes: Set<WrittenTable> | undefined;
  reshaped?: Facts['reshapes'];
  /** MySQL and SQLite end one by themselves at some errors, and MySQL at DDL. Each write is then committed at once. */
  mayBeOver?: boolean;
}

const MAX_NOTED = 1000;

/** Holds the state of the runner's transaction, and nothing of any request. */
export class RunnerChannel implements Channel {
  /** The runner's methods from before it was guarded. */
  readonly run: RunQuery;
  readonly openStream: QueryRunner['stream'];
  readonly catalog: RunnerCatalog;
  readonly queue = new Queue(this);
  readonly admission = new Admission(this);
  readonly lease: Lease;
  readonly sender: Sender;
  /** A new object for each open transaction. */
  transaction: Transaction | undefined = undefined;
  /** The statement that was to begin a transaction is not sent, so its rollback need not be. */
  isBeginRefused = false;

  constructor(
    readonly source: Source,
    readonly runner: QueryRunner & {
      databaseConnection?: object;
      databaseConnectionPromise?: unknown;
      transactionDepth?: number;
    },
    /** What the guard puts in the place of the runner's own. */
    private readonly guarded: { readonly query: unknown; readonly connect: unknown },
  ) {
    const methods: { stream: QueryRunner['stream']; query: unknown } = runner;
    this.run = methods.query as RunQuery;
    this.openStream = methods.stream;
    this.lease = new Lease(this);
    this.sender = new Sender(this, source.driver);
    this.catalog = new RunnerCatalog(source.catalog, this);
    if (runner.isTransactionActive) this.transaction = { writes: undefined };
  }

  get dialect(): Dialect {
    return this.catalog.session.dialect;
  }

  get databaseId(): string {
    return this.source.databaseId;
  }

  get inTransaction(): boolean {
    return this.runner.isTransactionActive || this.transaction !== undefined;
  }

  get pool(): object {
    return this.isReplica ? this : this.source;
  }

  get hasWritten(): boolean {
    return this.transaction !== undefined && this.transaction.writes?.size !== 0;
  }

  /** One connection serves every caller. */
  get isShared(): boolean {
    return this.source.driver.sharesConnection;
  }

  /** Other code has put its own `query` on the runner. */
  get isDisplaced(): boolean {
    return this.runner.query !== this.guarded.query;
  }

  get isUnpatched(): boolean {
    return !this.isDisplaced && this.runner.connect === this.guarded.connect;
  }

  get hasQuerySubscribers(): boolean {
    return this.source.dataSource.subscribers.some((each) => 'beforeQuery' in each || 'afterQuery' in each);
  }

  get isConnected(): boolean {
    return (
      !this.runner.isReleased && (this.runner.databaseConnectionPromise ?? this.runner.databaseConnection) !== undefined
    );
  }

  get hasOwnSearchPath(): boolean {
    return this.catalog.session !== this.source.catalog.session;
  }

  /** Its open transaction has changed the schema. */
  get changedSchema(): boolean {
    return this.transaction?.reshaped !== undefined;
  }

  /** Other callers would not see what it sees. */
  get isIsolated(): boolean {
    return this.isShared ? this.changedSchema : this.inTransaction;
  }

  get isReplica(): boolean {
    return this.source.dataSource.driver.isReplicated && this.runner.getReplicationMode() === 'slave';
  }

  /** The runner must be connected. */
  ask(sql: string, parameters?: unknown[]): Promise<unknown[]> {
    return untraced(() => this.sender.ask(sql, parameters));
  }

  normalise(statement: Statement): Statement {
    const plain = this.source.driver.normalise?.(statement, this.dialect) ?? statement;
    return plain === statement ? statement : { ...statement, ...plain };
  }

  factsOf(sql: string): Facts | undefined {
    return this.source.runner.factsIfReadable(sql, this.dialect);
  }

  enqueue(context: Context, sql: string | undefined): QueueSlot {
    return this.admission.take(context, sql);
  }

  send(delivery: Delivery, conclude: Conclude): Promise<Result> {
    if (delivery.conceals) concealInErrors(this.source.dataSource.logger, this.runner, delivery.conceals);
    return this.sender.send(delivery, conclude);
  }

  probe(question: SqlAndParameters, slot: QueueSlot | undefined): Promise<Result> {
    return this.sender.probe(question, slot);
  }

  refuseBegin(): void {
    this.isBeginRefused = true;
  }

  /** Connects the runner for the current caller, whose time may run out, or else for all. */
  connect(isTimed = true): Promise<unknown> {
    if (!isTimed || !this.lease.mustConnect) return this.lease.connect();
    const call = this.source.call();
    return this.sender.connect(call.runner.signalForConnecting(call)).catch((error) => refused(call, error));
  }

  settle(facts: Facts | undefined, succeeded: boolean): Promise<void> | undefined {
    const { failsWhole } = this.dialect;
    if (this.transaction && !failsWhole && (!succeeded || (!facts?.writes && !this.isShared)))
      this.transaction.mayBeOver = true;
    if (facts?.isRead && facts.writes && !facts.sessionChange) return undefined;
    if (facts?.transaction === 'begin' && succeeded) this.transaction ??= { writes: new Set() };
    const { transaction } = this;
    // PostgreSQL has rolled back when a COMMIT fails. SQLite keeps the transaction open.
    const isOver =
      facts?.transaction === 'end' &&
      (succeeded || (!this.isShared && (failsWhole || !this.runner.isTransactionActive)));
    const reshapes = facts ? facts.reshapes : 'any';
    // A write that failed may still have been applied, if only its answer was lost.
    const writes = facts?.sessionChange && facts.writes?.length ? undefined : this.located(facts?.writes);
    if (reshapes || facts?.sessionChange || facts?.kind === 'transaction')
      this.catalog.forget(facts?.sessionChange, !transaction || isOver);
    if (!transaction) return this.publish(writes, reshapes);

    if (!writes || (transaction.writes?.size ?? 0) > MAX_NOTED) transaction.writes = undefined;
    for (const write of writes ?? []) transaction.writes?.add(write);
    if (reshapes) {
      const earlier = transaction.reshaped ?? [];
      const isVague = earlier === 'any' || reshapes === 'any' || earlier.length > MAX_NOTED;
      transaction.reshaped = isVague ? 'any' : earlier.concat(reshapes);
      // MySQL commits at DDL, so others hear of it now as well.
      this.source.catalog.invalidate();
    }
    if (facts?.transaction !== 'end') return transaction.mayBeOver ? this.publish(writes, undefined) : undefined;
    if (isOver) this.transaction = undefined;
    return this.publish(transaction.writes && [...transaction.writes], transaction.reshaped);
  }

  /** By the time of the commit, a name may mean another table. */
  private located(writes: readonly WrittenTable[] | undefined): readonly WrittenTable[] | undefined {
    const searchPath = writes?.length ? this.catalog.searchPathInUse : 'usual';
    return searchPath === 'usual' ? writes : searchPath && writes?.map((write) => ({ ...write, searchPath }));
  }

  private publish(writes: readonly WrittenTable[] | undefined, reshaped: Facts['reshapes']): Promise<void> | undefined {
    if (!reshaped) return writes?.length === 0 ? undefined : this.source.written(writes, this.catalog);
    this.source.catalog.invalidate();
    // If this fails, each table is read before its next use all the same.
    const rereading = this.catalog.reread(reshaped).catch(() => undefined);
    return Promise.all([this.source.written(undefined, this.catalog), rereading]).then(() => undefined);
  }
}
