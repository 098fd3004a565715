import { detached } from '../context/frames';
import { log } from '../support/log';
import { afterMicrotasks } from '../support/microtasks';
import type { Facts } from './facts';
import { Obstacles } from './obstacles';
import { Turn } from './turn';

/** How long a turn may stand still in the application's code, before that is suspected to wait for a later one. */
const PATIENCE_MS = 1000;
const WARNING_MS = 5000;

/** The order of all that uses one connection. */
export class Queue {
  private readonly root = new Turn('work', this);
  /** Those that join the queue only when no one else has any use for it. */
  private aside?: Set<Turn>;
  private isDue = false;
  private steps = 0;
  private timer?: NodeJS.Timeout;
  private stalled?: Turn;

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

  /** The turn of this queue, if any, that code which was called back by `cause` runs inside. */
  enclosing(cause: Turn | undefined): Turn | undefined {
    for (let turn = cause; turn; turn = turn.cause) if (turn.owner === this && turn.isOpen) return turn;
    return undefined;
  }

  take(kind: Turn['kind'], cause?: Turn, sql?: string): Turn {
    while (cause && !cause.isOpen) cause = cause.cause;
    const turn = new Turn(kind, this, sql, cause);
    (this.enclosing(cause) ?? this.root).append(turn);
    if (!turn.hasBegun) this.mindStalls();
    return turn;
  }

  /** An exchange that has no place in the order, as a read of the catalog. It waits for the running exchange alone. */
  cutIn(): Turn {
    const [turn, { innermost }] = [new Turn('exchange', this), this];
    (innermost.kind === 'work' ? innermost : innermost.parent)?.prepend(turn);
    return turn;
  }

  /** Waits until the queue is empty, and its last caller has gone on as far as it can without waiting for anything. */
  standAside(sql: string | undefined, isLater: boolean): Turn {
    const turn = new Turn('work', this, sql);
    const join = (): void => {
      (this.aside ??= new Set()).add(turn);
      this.mindStalls();
      this.callNext();
    };
    if (isLater) afterMicrotasks(join);
    else join();
    return turn;
  }

  onProgress(): void {
    this.steps++;
    if (this.aside) this.callNext();
    else if (this.timer && this.isIdle) this.stopMinding();
  }

  private get innermost(): Turn {
    let turn = this.root;
    while (turn.current) turn = turn.current;
    return turn;
  }

  private get path(): Turn[] {
    const turns = [];
    for (let turn: Turn | undefined = this.root; turn; turn = turn.current) turns.push(turn);
    return turns;
  }

  private leaveAside(turn: Turn): void {
    if (this.aside?.delete(turn) && this.aside.size === 0) this.aside = undefined;
  }

  private callNext(): void {
    if (this.isDue || !this.isIdle) return;
    this.isDue = true;
    afterMicrotasks(() => {
      this.isDue = false;
      for (const turn of this.aside ?? []) {
        if (!this.isIdle) return;
        this.leaveAside(turn);
        if (turn.isOpen) this.root.append(turn);
      }
      if (this.isIdle) this.stopMinding();
    });
  }

  private stopMinding(): void {
    clearTimeout(this.timer);
    this.timer = this.stalled = undefined;
  }

  private mindStalls(): void {
    // What a stalled turn waits for may take many statements, and each need not wait out the patience again.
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

  /** Moves into the stalled turn those that wait for it and may pass it. */
  private letPass(stalled: Turn, path: readonly Turn[]): void {
    this.stalled = stalled;
    const obstacles = new Obstacles(this.reader, path);
    const passes = (turn: Turn): boolean => {
      if (turn.kind === 'release' || !(stalled.isPassable || obstacles.admit(turn))) return false;
      stalled.wasPassed = true;
      stalled.append(turn);
      return true;
    };
    for (const outer of path.slice(0, -1).reverse())
      for (const turn of outer.withdraw()) if (!passes(turn)) outer.append(turn);
    for (const turn of this.aside ?? []) if (!turn.isOpen || passes(turn)) this.leaveAside(turn);
  }
}
