/**
 * One place in a connection's queue. Whatever its statement causes takes a turn inside it, the sending itself too, and
 * those run one after another. It is over when it has been ended and they all are.
 */
export class Turn {
  hasBegun = false;
  /** The turn inside it that has begun. */
  current: Turn | undefined = undefined;
  /** It waits for code that plain TypeORM would not hold others back for. */
  isPassable = false;
  /** Others were let into it, because it stood still. */
  wasPassed = false;
  parent: Turn | undefined = undefined;
  private holds = 1;
  private first: Turn | undefined = undefined;
  private last: Turn | undefined = undefined;
  private next: Turn | undefined = undefined;
  private wake: (() => void) | undefined = undefined;
  private schedule: ((start: () => void) => void) | undefined = undefined;

  constructor(
    /** An `exchange` has the connection to itself, and waits for nothing but the database. */
    readonly kind: 'work' | 'exchange' | 'release',
    readonly owner: { onProgress(): void },
    readonly sql?: string,
    /** The turn whose callback has asked for it, on whichever connection. */
    readonly cause?: Turn,
  ) {}

  get isOpen(): boolean {
    return this.holds > 0;
  }

  /** For one that has not begun. */
  begun(): Promise<void> {
    return new Promise((resolve) => (this.wake = resolve));
  }

  /** For one that has not begun: its work starts only when `schedule` calls back. */
  delayBy(schedule: (start: () => void) => void): void {
    this.schedule = schedule;
  }

  /** Keeps an open turn open until `end` is called once more. */
  hold(): boolean {
    return this.isOpen && ++this.holds > 0;
  }

  end(): void {
    if (--this.holds === 0 && this.hasBegun && !this.current) this.parent?.advance();
  }

  append(turn: Turn): void {
    turn.parent = this;
    if (!this.current) return this.begin(turn);
    if (this.last) this.last.next = turn;
    else this.first = turn;
    this.last = turn;
  }

  prepend(turn: Turn): void {
    if (!this.first) return this.append(turn);
    turn.parent = this;
    turn.next = this.first;
    this.first = turn;
  }

  /** Takes out all that wait inside it, in their order. */
  withdraw(): Turn[] {
    const waiting = [];
    for (let turn = this.shift(); turn; turn = this.shift()) waiting.push(turn);
    return waiting;
  }

  get hasWaiting(): boolean {
    return this.first !== undefined;
  }

  /** Leaves out those that have given up waiting. */
  private shift(): Turn | undefined {
    for (let turn = this.first; turn; turn = this.first) {
      this.first = turn.next;
      turn.next = undefined;
      if (!this.first) this.last = undefined;
      if (turn.isOpen) return turn;
    }
    return undefined;
  }

  private begin(turn: Turn): void {
    this.current = turn;
    turn.hasBegun = true;
    if (turn.wake && turn.schedule) turn.schedule(turn.wake);
    else turn.wake?.();
  }

  private advance(): void {
    const next = this.shift();
    this.current = undefined;
    if (next) this.begin(next);
    if (next || this.isOpen) this.owner.onProgress();
    else this.parent?.advance();
  }
}
