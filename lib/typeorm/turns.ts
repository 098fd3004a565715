/** One statement's claim on its connection. */
export interface Turn {
  readonly isExclusive: boolean;
  isHeld: boolean;
  isOver: boolean;
}

/** The statements of one connection. They may overlap, unless one needs the connection to itself. */
export class Turns {
  private running = 0;
  private isTaken = false;
  private waiting?: { turn: Turn; start: () => void }[];
  /** Those that have stepped aside, and their returns. */
  private absent?: Map<Turn, Promise<void>>;

  /** One has the connection to itself, or is going to. */
  get isContended(): boolean {
    if (this.isTaken || this.waiting) return true;
    return this.absent !== undefined && [...this.absent.keys()].some(({ isExclusive }) => isExclusive);
  }

  get isIdle(): boolean {
    return this.running === 0;
  }

  /** They start in the order of the calls. */
  take<T>(isExclusive: boolean, work: (turn: Turn) => Promise<T>): Promise<T> {
    const turn = { isExclusive, isHeld: false, isOver: false };
    const waiting = this.enter(turn);
    return waiting ? waiting.then(() => this.run(turn, work)) : this.run(turn, work);
  }

  /** Like `take`, without a promise of its own. `start` must not throw, and must see to it that `end` is called. */
  begin(isExclusive: boolean, start: (turn: Turn) => void): void {
    const turn = { isExclusive, isHeld: false, isOver: false };
    const waiting = this.enter(turn);
    if (waiting) void waiting.then(() => start(turn));
    else start(turn);
  }

  end(turn: Turn): void {
    turn.isOver = true;
    this.leave(turn);
  }

  /** Takes a turn after all the others, those that have stepped aside too. */
  async takeLast(work: () => Promise<void>): Promise<void> {
    const isDone = (): Promise<boolean> => (this.absent?.size ? Promise.resolve(false) : work().then(() => true));
    while (!(await this.take(true, isDone))) await Promise.all([...(this.absent?.values() ?? [])]);
  }

  /** Lets the others go on until `pause` has ended, and then gets the turn again, unless it is over by then. */
  stepAside(turn: Turn, pause: Promise<unknown>): Promise<void> {
    const back = pause
      .then(() => (turn.isOver ? undefined : this.enter(turn)))
      .then(() => {
        this.absent?.delete(turn);
        if (turn.isOver) this.leave(turn);
      });
    (this.absent ??= new Map()).set(turn, back);
    this.leave(turn);
    return back;
  }

  private enter(turn: Turn): Promise<void> | undefined {
    if (!this.waiting && this.admits(turn)) return undefined;
    return new Promise((start) => (this.waiting ??= []).push({ turn, start }));
  }

  private admits(turn: Turn): boolean {
    if (this.isTaken || (turn.isExclusive && this.running > 0)) return false;
    this.running++;
    this.isTaken = turn.isExclusive;
    return (turn.isHeld = true);
  }

  private leave(turn: Turn): void {
    if (!turn.isHeld) return;
    this.running--;
    this.isTaken = turn.isHeld = false;
    while (this.waiting && this.admits(this.waiting[0].turn)) {
      this.waiting.shift()?.start();
      if (this.waiting.length === 0) this.waiting = undefined;
    }
  }

  private run<T>(turn: Turn, work: (turn: Turn) => Promise<T>): Promise<T> {
    const pass = <V>(value: V): V => {
      this.end(turn);
      return value;
    };
    const fail = (error: unknown): never => {
      throw pass(error);
    };
    try {
      return work(turn).then(pass, fail);
    } catch (error) {
      return Promise.resolve(error).then(fail);
    }
  }
}
