import { detached } from '../context/frames';
import { afterMicrotasks } from '../support/async';
import { log } from '../support/log';
import type { Facts } from './facts';
import { Overtaking } from './queue-overtaking';
import { QueueSlot } from './queue-slot';

/** How long a slot may stand still in the application's code, before that is suspected to wait for a later one. */
const PATIENCE_MS = 1000;
const WARNING_MS = 5000;

/** The order of all that uses one connection. */
export class Queue {
  private readonly root = new QueueSlot('work', this);
  /** Those that join the queue only when no one else has any use for it. */
  private aside?: Set<QueueSlot>;
  private isDue = false;
  private steps = 0;
  private timer?: NodeJS.Timeout;
  private stalled?: QueueSlot;

  constructor(private readonly reader: { factsOf(sql: string): Facts | undefined }) {}

  get isIdle(): boolean {
    return this.root.current === undefined;
  }

  get hasAside(): boolean {
    return this.aside !== undefined;
  }

  get isInExchange(): boolean {
    return this.innermost.kind === 'exchange';
  }

  /** The slot of this queue, if any, that code which was called back by `cause` runs inside. */
  enclosing(cause: QueueSlot | undefined): QueueSlot | undefined {
    for (let slot = cause; slot; slot = slot.cause) if (slot.owner === this && slot.isOpen) return slot;
    return undefined;
  }

  take(kind: QueueSlot['kind'], cause?: QueueSlot, sql?: string): QueueSlot {
    while (cause && !cause.isOpen) cause = cause.cause;
    const slot = new QueueSlot(kind, this, sql, cause);
    (this.enclosing(cause) ?? this.root).append(slot);
    if (!slot.hasBegun) this.mindStalls();
    return slot;
  }

  /** An exchange that has no place in the order, as a read of the catalog. It waits for the running exchange alone. */
  cutIn(): QueueSlot {
    const [slot, { innermost }] = [new QueueSlot('exchange', this), this];
    (innermost.kind === 'work' ? innermost : innermost.parent)?.prepend(slot);
    return slot;
  }

  /** Waits until the queue is empty, and its last caller has gone on as far as it can without waiting for anything. */
  standAside(sql: string | undefined, isLater: boolean): QueueSlot {
    const slot = new QueueSlot('work', this, sql);
    const join = (): void => {
      (this.aside ??= new Set()).add(slot);
      this.mindStalls();
      this.callNext();
    };
    if (isLater) afterMicrotasks(join);
    else join();
    return slot;
  }

  onProgress(): void {
    this.steps++;
    if (this.aside) this.callNext();
    else if (this.timer && this.isIdle) this.stopMinding();
  }

  private get innermost(): QueueSlot {
    let slot = this.root;
    while (slot.current) slot = slot.current;
    return slot;
  }

  private get path(): QueueSlot[] {
    const slots = [];
    for (let slot: QueueSlot | undefined = this.root; slot; slot = slot.current) slots.push(slot);
    return slots;
  }

  private leaveAside(slot: QueueSlot): void {
    if (this.aside?.delete(slot) && this.aside.size === 0) this.aside = undefined;
  }

  private callNext(): void {
    if (this.isDue || !this.isIdle) return;
    this.isDue = true;
    afterMicrotasks(() => {
      this.isDue = false;
      for (const slot of this.aside ?? []) {
        if (!this.isIdle) return;
        this.leaveAside(slot);
        if (slot.isOpen) this.root.append(slot);
      }
      if (this.isIdle) this.stopMinding();
    });
  }

  private stopMinding(): void {
    clearTimeout(this.timer);
    this.timer = this.stalled = undefined;
  }

  private mindStalls(): void {
    // What a stalled slot waits for may take many statements, and each need not wait out the patience again.
    if (this.stalled?.isOpen) this.lookAfter(0, 0);
    else if (!this.timer) this.lookAfter(PATIENCE_MS, 0);
  }

  private lookAfter(ms: number, stillMs: number): void {
    const { steps } = this;
    clearTimeout(this.timer);
    this.timer = detached(() => setTimeout(() => this.look(steps === this.steps ? stillMs + ms : 0), ms));
  }

  private look(stillMs: number): void {
    const { innermost, path } = this;
    if (!this.aside && !path.some(({ hasWaiting }) => hasWaiting)) return void (this.timer = undefined);
    const isStill = innermost.kind === 'work' && innermost !== this.root;
    if (isStill && (stillMs >= PATIENCE_MS || innermost === this.stalled)) this.letPass(innermost, path);
    if (isStill && stillMs === WARNING_MS) {
      log(
        'warn',
        `A statement has waited ${WARNING_MS} ms for an interceptor or another callback, and holds up later ones on ` +
          'its connection. If the callback waits for one of those, neither will end. Let it send what it needs itself.',
      );
    }
    this.lookAfter(PATIENCE_MS, isStill ? stillMs : 0);
  }

  /** Moves into the stalled slot those that wait for it and may pass it. */
  private letPass(stalled: QueueSlot, path: readonly QueueSlot[]): void {
    this.stalled = stalled;
    const overtaking = new Overtaking(this.reader, path);
    const passes = (slot: QueueSlot): boolean => {
      if (slot.kind === 'release' || !(stalled.isPassable || overtaking.admit(slot))) return false;
      stalled.wasPassed = true;
      stalled.append(slot);
      return true;
    };
    for (const outer of path.slice(0, -1).reverse())
      for (const slot of outer.withdraw()) if (!passes(slot)) outer.append(slot);
    for (const slot of this.aside ?? []) if (!slot.isOpen || passes(slot)) this.leaveAside(slot);
  }
}
