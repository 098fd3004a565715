import { QueryTimeout } from 'nestjs-data-guard';
import { setTimeout as pause } from 'node:timers/promises';
import { under } from '../../support/harness';
import { LOGGING, operationsOf } from './lanes';

const STALL_MS = 20;
const ignore = () => undefined;

async function thrower() {
  throw new Error('A branch has failed.');
}

/**
 * Runs one caller's steps. `side` is the reference or the guarded run. The reference waits where the guarded run
 * races, and fails at once where that times out, since plain TypeORM would leave either to chance.
 */
export class Caller {
  /** By the id of an operation, and by the place of a request. */
  readonly outcomes = {};
  /** The ids in the log that were reported as done, in transactions that were too. */
  readonly promised: number[] = [];
  /** The runner of the step that is running, if it has one. */
  runner;
  private unsettled: Promise<unknown>[] = [];
  private cleanUps: (() => unknown)[] = [];

  constructor(
    private readonly side,
    readonly lane: number,
  ) {}

  async run(requests) {
    for (const [at, request] of requests.entries()) {
      await this.side.arrival();
      const working = this.side.asRequest(this, () => this.step(request, this.side.dataSource.manager, this.promised));
      this.outcomes[`request ${at}`] = await working.then(
        () => 'done',
        () => 'failed',
      );
      this.runner = undefined;
      // After a commit that fails, plain TypeORM 0.3 counts one level too few on SQLite's one runner, for good.
      if (this.side.isReference) this.side.dataSource.createQueryRunner().transactionDepth = 0;
      for (const cleanUp of this.cleanUps.splice(0)) await cleanUp();
      await Promise.allSettled(this.unsettled.splice(0));
    }
  }

  /** `written` gets the ids that are promised, should the enclosing transaction commit. */
  private step(step, manager, written): Promise<unknown> {
    return this[step.type](step, manager, written);
  }

  private async steps(steps, manager, written) {
    for (const step of steps) {
      const working = this.step(step, manager, written);
      await (step.type === 'transaction' ? working.catch(ignore) : working);
    }
  }

  op({ kind, id }, manager, written, isCompared = true) {
    const isRefused = kind === 'sweep' && this.side.limitsWrites;
    const operation = operationsOf(this.side.database, this.lane, manager, id)[kind];
    const working = isRefused && this.side.isReference ? Promise.resolve() : operation();
    const note = (outcome) => isCompared && (this.outcomes[id] = outcome);
    const noted = working.then(
      (value) => {
        note(isRefused && !this.side.isReference ? 'not refused' : (value ?? 'done'));
        if (LOGGING.includes(kind)) written.push(id);
      },
      (error) => {
        if (isRefused) return note('done');
        note('failed');
        throw error;
      },
    );
    this.unsettled.push(noted.catch(ignore));
    return noted;
  }

  async burst({ ops, wait, throws }, manager, written) {
    const branches = [...ops.map((op) => this.op(op, manager, written)), ...(throws ? [thrower()] : [])];
    if (wait === 'allSettled') await Promise.allSettled(branches);
    await Promise.all(branches);
  }

  saves({ ops }, manager, written) {
    return this.burst({ ops, wait: 'allSettled', throws: false }, manager, written);
  }

  /** One branch sends statement after statement, and another fails while it does. */
  async race({ ops, ms }, manager) {
    const branch = (async () => {
      for (const op of ops) await this.op(op, manager, [], false);
    })().catch(ignore);
    this.unsettled.push(branch);
    await (this.side.isReference ? branch : Promise.race([branch, pause(ms)]));
    await thrower();
  }

  async session({ steps }, _manager, written) {
    const runner = (this.runner = this.side.dataSource.createQueryRunner());
    try {
      await this.steps(steps, runner.manager, written);
    } finally {
      // Plain TypeORM would lose a connection that is released before it has come.
      if (this.side.isReference) await Promise.allSettled(this.unsettled);
      // A builder comes to its statement one promise after the call.
      await null;
      await runner.release();
    }
  }

  async transaction({ style, steps }, manager, written) {
    const own = [];
    const work = (inner) => {
      this.runner = inner.queryRunner;
      return this.steps(steps, inner, own);
    };
    await (style === 'manual' ? this.byHand(work) : manager.transaction(work));
    written.push(...own);
  }

  private async byHand(work) {
    const runner = this.side.dataSource.createQueryRunner();
    await runner.startTransaction();
    try {
      await work(runner.manager);
      await runner.commitTransaction();
    } catch (error) {
      await runner.rollbackTransaction().catch(ignore);
      throw error;
    } finally {
      await runner.release();
    }
  }

  async kill(_step, { queryRunner }) {
    const client = await queryRunner.connect();
    const noticed = new Promise((resolve) => client.once('error', resolve).once('end', resolve));
    const isPostgres = this.side.database.dialect === 'postgres';
    await this.side.admin.query(
      isPostgres ? `SELECT pg_terminate_backend(${client.processID})` : `KILL ${client.threadId}`,
    );
    await noticed;
  }

  /** A write waits for a lock until the guard's time, or the driver's, has run out. */
  async stall({ by }, manager) {
    if (this.side.isReference || (by === 'guard' && !this.side.limitsTime)) return thrower();
    const holder = this.side.admin.createQueryRunner();
    await holder.startTransaction();
    await holder.query(`SELECT 1 FROM gate_${this.lane} WHERE id = 1 FOR UPDATE`);
    const write = () => manager.query(`UPDATE gate_${this.lane} SET n = n + 1 WHERE n >= 0`);
    const unlock = () => holder.rollbackTransaction().then(() => holder.release());
    if (by === 'guard') return under(QueryTimeout(STALL_MS), write).finally(unlock);
    this.cleanUps.push(unlock);
    // As `extra: { query_timeout }` would set it, but for this transaction alone, so that a busy machine fails no other.
    const client = await manager.queryRunner.connect();
    client.connectionParameters.query_timeout = STALL_MS;
    const pool = this.side.dataSource.driver.master;
    pool.on('release', function restore(_error, released) {
      if (released !== client) return;
      client.connectionParameters.query_timeout = false;
      pool.off('release', restore);
    });
    return write();
  }
}
