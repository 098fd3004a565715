/** The statements of one connection. They may overlap, unless one needs the connection to itself. */
export class Turns {
  private running = 0;
  private isTaken = false;
  private waiting?: { isExclusive: boolean; start: () => void }[];

  /** One has the connection to itself, or waits for that. */
  get isContended(): boolean {
    return this.isTaken || this.waiting !== undefined;
  }

  get isIdle(): boolean {
    return this.running === 0;
  }

  /** They start in the order of the calls. */
  take<T>(isExclusive: boolean, work: () => Promise<T>): Promise<T> {
    if (!this.waiting && this.admits(isExclusive)) return this.run(work);
    return new Promise<void>((start) => (this.waiting ??= []).push({ isExclusive, start })).then(() => this.run(work));
  }

  private admits(isExclusive: boolean): boolean {
    if (this.isTaken || (isExclusive && this.running > 0)) return false;
    this.running++;
    this.isTaken = isExclusive;
    return true;
  }

  private run<T>(work: () => Promise<T>): Promise<T> {
    try {
      return work().then(this.pass, this.fail);
    } catch (error) {
      return Promise.resolve(error).then(this.fail);
    }
  }

  private readonly pass = <T>(value: T): T => {
    this.running--;
    this.isTaken = false;
    while (this.waiting && this.admits(this.waiting[0].isExclusive)) {
      this.waiting.shift()?.start();
      if (this.waiting.length === 0) this.waiting = undefined;
    }
    return value;
  };

  private readonly fail = (error: unknown): never => {
    throw this.pass(error);
  };
}
