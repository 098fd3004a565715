/**
 * The BEGIN of a save, which was answered before the server has seen it. It goes out alone while the save builds its
 * first write, or with that write. Whoever else asks for the connection waits for it, and fails if it has failed.
 */
export class Opening {
  /** The server has run it in front of the statement that carried it. */
  hasArrived = false;
  private isOwed = true;
  private answer: Promise<void> | undefined = undefined;

  constructor(
    readonly sql: string,
    private readonly send: () => Promise<unknown>,
  ) {}

  /** Sends it alone, if it is still owed. Gives what there is to wait for. */
  settle(): Promise<void> | undefined {
    if (this.take()) {
      this.answer = this.send().then(() => (this.answer = undefined));
      // There may be no one to wait for it yet.
      this.answer.catch(() => undefined);
    }
    return this.answer;
  }

  /** For a statement that is to carry it. Gives whether it was still owed. */
  take(): boolean {
    const { isOwed } = this;
    this.isOwed = false;
    return isOwed;
  }

  /** The statement that took it is over, and may have failed ahead of it. The next must not run without a transaction. */
  giveBack(): void {
    this.isOwed = !this.hasArrived;
  }
}
