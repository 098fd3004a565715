import { RULES_FOR, type Rules } from '../../context/context';
import { asApplication } from '../../context/frames';
import type { Principal } from '../../context/principal';
import type { Call } from '../../pipeline/call';
import type { Channel } from '../../pipeline/channel';
import type { Runtime } from '../../pipeline/runtime';
import { isThenable } from '../../support/async';
import { allFilters } from './in-force';

declare module '../../context/context' {
  interface Rules {
    /** The code finds out what a principal may do. No `runAs()` undoes this, or it could be asked without end. */
    readonly decidesRights?: boolean;
  }
}

/** A callback of the application's, which may query the database. */
export interface Question<T> {
  ask(): unknown;
  /** Throws if the answer is bad. */
  read(answer: unknown): T;
}

/** For an answer that must be the same whichever statement is the first to need it. */
export const undecorated = (runtime: Runtime): Rules =>
  Object.fromEntries(allFilters(runtime).flatMap(({ rules = [] }) => rules.map((name) => [name, undefined])));

/** Keeps the first good answer for each principal. Each request has its own principal object, so each asks once. */
export class OncePerPrincipal<T extends object> {
  private readonly known = new WeakMap<Principal, T>();
  private readonly pending = new WeakMap<Principal, { loading: Promise<T>; lender?: Channel }>();
  private rules?: Rules;

  /** The rules are laid over the caller's while the callback runs. */
  constructor(private readonly ownRules: Rules) {}

  of(principal: Principal): T | undefined {
    return this.known.get(principal);
  }

  /** Returns a promise only if the callback does. */
  load(principal: Principal, call: Call, channel: Channel, question: Question<T>): T | Promise<T> {
    const lender = channel.isConnected ? channel : call.purpose.lender;
    const pending = this.pending.get(principal);
    // A caller that holds a connection, or is inside a slot, must not wait for one that may be waiting for that.
    if (pending && (pending.lender || !lender) && !call.purpose.slot?.isOpen) return pending.loading;
    const store = (answer: unknown): T => {
      const value = this.known.get(principal) ?? question.read(answer);
      this.known.set(principal, value);
      return value;
    };
    this.rules ??= { ...RULES_FOR.helper, ...this.ownRules, decidesRights: true };
    const answer = asApplication({ rules: this.rules, purpose: { lender, slot: call.slot } }, () => question.ask());
    if (!isThenable(answer)) return store(answer);
    const loading = Promise.resolve(answer)
      .then(store)
      .finally(() => this.pending.delete(principal));
    this.pending.set(principal, { loading, lender });
    return loading;
  }
}
