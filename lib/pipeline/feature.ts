import type { Options, Settings } from '../options/schema';
import type { ErrorStatuses } from '../support/data-guard.error';
import type { Call } from './call';
import type { CallKind } from './call-sites';
import type { CancelSignal } from './cancel-signal';
import type { Channel } from './channel';
import type { Listener } from './events';
import type { Facts } from './facts';
import type { Guard } from './guard';
import type { Result } from './result';
import type { Sending, Statement } from './statement';

export type Next<T> = (subject: T) => Promise<Result>;

/** Calls `next` any number of times. With nothing to do afterwards it returns that promise, and makes none of its own. */
export type Around<T> = (subject: T, next: Next<T>) => Promise<Result>;

export interface Hooks {
  /** Around the caller's statement. It may derive others from it, answer it or veto it. */
  readonly statement?: Around<Statement>;
  /** Edits and checks, made once for each text. */
  readonly plan?: Guard;
  /** Sees a statement that has a plan, before it is bound. It returns a promise only if it has to wait. */
  readonly review?: (planned: Statement) => Promise<void> | undefined;
  /** Around the sending of the final text. */
  readonly send?: Around<Sending>;
  /** Sees the transaction control that is a channel's first statement, and throws to refuse it. */
  readonly begin?: (statement: Statement) => void;
  /** Bounds a wait that no `send` hook is around: for a connection, or that of a statement for its turn. */
  readonly connecting?: (call: Call, statement?: { facts: Facts; channel: Channel }) => CancelSignal | undefined;
  /** Hears of every event. Whatever it throws is dropped. */
  readonly listen?: Listener;
  /** Unguarded work goes straight to the database, unless it has asked for a feature. */
  readonly isAskedFor?: (statement: Statement) => boolean;
  /** The calls whose caller it must know for certain. Each then costs a stack trace. */
  readonly traces?: readonly CallKind[];
}

/** Gives the guard's one instance of a class, for state that outlives a change of the settings. */
export type Keep = <T extends object>(type: new () => T) => T;

export interface Feature {
  readonly options?: Partial<Options>;
  readonly errors?: Partial<ErrorStatuses>;
  /** Throws if the options contradict each other. It runs ahead of every feature's `hooks`. */
  check?(settings: Settings): void;
  /** Gives the settings that are in force, from those that were asked for. */
  adjust?(settings: Settings): Settings;
  /**
   * Called whenever the settings change. A feature that is off gives none, and so costs nothing.
   * `hooksFor` gives all features' hooks as they would be under other settings.
   */
  hooks?(settings: Settings, keep: Keep, hooksFor: (settings: Settings) => Hooks[]): Hooks | undefined;
}
