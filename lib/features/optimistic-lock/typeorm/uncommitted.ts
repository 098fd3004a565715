import type { QueryRunner } from 'typeorm';

const depthOf = (runner: QueryRunner): number => (runner as unknown as { transactionDepth: number }).transactionDepth;

/** What to undo in the caller's objects if a transaction of the caller's, or one nested in it, is rolled back. */
export class Uncommitted {
  /** A list for each depth. */
  private readonly byRunner = new WeakMap<QueryRunner, (() => void)[][]>();

  add(runner: QueryRunner, undo: () => void): void {
    const levels = this.byRunner.get(runner) ?? [];
    (levels[depthOf(runner)] ??= []).push(undo);
    this.byRunner.set(runner, levels);
  }

  /** Called once the runner has left a transaction. */
  end(runner: QueryRunner, isRolledBack: boolean): void {
    const depth = depthOf(runner);
    const ended =
      this.byRunner
        .get(runner)
        ?.splice(depth + 1)
        .flat() ?? [];
    if (isRolledBack) for (const undo of ended.reverse()) undo();
    else if (depth > 0) for (const undo of ended) this.add(runner, undo);
  }
}
