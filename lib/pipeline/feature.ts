import type { CatalogAccess } from '../catalog/catalog';
import type { RULES_FOR } from '../context/context';
import type { Options, Settings } from '../options/schema';
import type { ErrorStatuses } from '../support/data-guard.error';
import type { Call } from './call';
import type { CallKind } from './call-sites';
import type { CancelSignal, Channel } from './channel';
import type { Listening } from './events';
import type { Facts, WrittenTable } from './facts';
import type { Guard } from './guard';
import type { Result } from './result';
import type { Runtime } from './runtime';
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
  /** Bounds a wait that no `send` hook is around: for a connection, or that of a statement for its slot. */
  readonly connecting?: (call: Call, statement?: { facts: Facts; channel: Channel }) => CancelSignal | undefined;
  /** Whatever one of these throws is dropped. */
  readonly listen?: Listening;
  /** Unguarded work goes straight to the database, unless it has asked for a feature. */
  readonly isAskedFor?: (statement: Statement) => boolean;
  /** The calls whose caller it must know for certain. Each then costs a stack trace. */
  readonly traces?: readonly CallKind[];
  /** What is otherwise not found out for each statement or request. */
  readonly needs?: readonly Detail[];
  /**
   * What else than a statement's text and values decides its rows, for TypeORM's cache, which sits above the guards.
   * With `NOT_CACHED`, that cache is passed by.
   */
  readonly resultKey?: (call: Call) => unknown;
  /** Hears of writes once others can see them. Without `writes`, anything may have changed. */
  readonly written?: (writes: readonly WrittenTable[] | undefined, catalog: CatalogAccess) => Promise<void> | undefined;
  /** `attach()` waits for this. */
  readonly ready?: () => Promise<void>;
  readonly close?: () => void;
}

export const NOT_CACHED = Symbol('not cached');

export type Detail = 'traceparent' | 'requestId' | 'sendsEvents';

/** How `observe` takes a guard out of force. */
export interface Observed {
  readonly option: keyof Options;
  /** It judges a statement before that is sent, so a dry run can tell what it would refuse. */
  readonly hasDryRun?: boolean;
  /** For one that stays on, and only reports. Any other is switched off. */
  relax?(settings: Settings): Partial<Settings>;
}

/** All that a feature is to the rest. The adapters for TypeORM and Nest, and the row filter, each add a member. */
export interface Feature {
  readonly options?: Partial<Options> | ((features: readonly Feature[]) => Partial<Options>);
  readonly errors?: Partial<ErrorStatuses>;
  /** What becomes of its decorators' rules where code changes hands. */
  readonly rulesFor?: Partial<typeof RULES_FOR>;
  readonly observed?: Observed;
  /** Throws if the options contradict each other. It runs ahead of every feature's `hooks`. */
  check?(settings: Settings): void;
  /** A message for each of its options that another takes the effect from. The rest of the list is dropped. */
  conflicts?(call: Call): (string | false | undefined)[];
  /** Gives the settings that are in force, from those that were asked for. */
  adjust?(settings: Settings, runtime: Runtime): Settings;
  /** Called whenever the settings change. A feature that is off gives none, and so costs nothing. */
  hooks?(settings: Settings, runtime: Runtime): Hooks | undefined;
}
