/**
 * One place in a connection's queue. Whatever its statement causes takes a slot inside it, the sending itself too, and
 * those run one after another. It is over when it has been ended and they all are.
 */
export class QueueSlot {
  hasBegun = false;
  /** The slot inside it that has begun. */
  current: QueueSlot | undefined = undefined;
  /** It waits for code that plain TypeORM would not hold others back for. */
  isPassable = false;
  /** Others were let into it, because it stood still. */
  wasPassed = false;
  parent: QueueSlot | undefined = undefined;
  private holds = 1;
  private first: QueueSlot | undefined = undefined;
  private last: QueueSlot | undefined = undefined;
  private next: QueueSlot | undefined = undefined;
  private wake: (() => void) | undefined = undefined;
  private schedule: ((start: () => void) => void) | undefined = undefined;

  constructor(
    /** An `exchange` has the connection to itself, and waits for nothing but the database. */
    readonly kind: 'work' | 'exchange' | 'release',
    readonly owner: { onProgress(): void },
    readonly sql?: string,
    /** The slot whose callback has asked for it, on whichever connection. */
    readonly cause?: QueueSlot,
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

  /** Keeps an open slot open until `end` is called once more. */
  hold(): boolean {
    return this.isOpen && ++this.holds > 0;
  }

  end(): void {
    if (--this.holds === 0 && this.hasBegun && !this.current) this.parent?.advance();
  }

  append(slot: QueueSlot): void {
    slot.parent = this;
    if (!this.current) return this.begin(slot);
    if (this.last) this.last.next = slot;
    else this.first = slot;
    this.last = slot;
  }

  prepend(slot: QueueSlot): void {
    if (!this.first) return this.append(slot);
    slot.parent = this;
    slot.next = this.first;
    this.first = slot;
  }

  /** Takes out all that wait inside it, in their order. */
  withdraw(): QueueSlot[] {
    const waiting = [];
    for (let slot = this.shift(); slot; slot = this.shift()) waiting.push(slot);
    return waiting;
  }

  get hasWaiting(): boolean {
    return this.first !== undefined;
  }

  /** Leaves out those that have given up waiting. */
  private shift(): QueueSlot | undefined {
    for (let slot = this.first; slot; slot = this.first) {
      this.first = slot.next;
      slot.next = undefined;
      if (!this.first) this.last = undefined;
      if (slot.isOpen) return slot;
    }
    return undefined;
  }

  private begin(slot: QueueSlot): void {
    this.current = slot;
    slot.hasBegun = true;
    if (slot.wake && slot.schedule) slot.schedule(slot.wake);
    else slot.wake?.();
  }

  private advance(): void {
    const next = this.shift();
    this.current = undefined;
    if (next) this.begin(next);
    if (next || this.isOpen) this.owner.onProgress();
    else this.parent?.advance();
  }
}
