import type { Catalog } from '../catalog/catalog';
import type { Edit, Editor, Part } from '../sql/edits';
import type { Path } from '../sql/names';
import type { Parameters } from '../sql/operands';
import type { Script } from '../sql/structure';
import type { Call } from './call';
import type { Channel } from './channel';
import type { GuardEvent } from './events';
import type { Statement } from './statement';

/** One execution of a plan. */
export interface Binding {
  readonly call: Call;
  readonly parameters: Parameters;
  now?: number;
}

/** Plans are shared between callers, so they hold ways to get values, never the values. */
export type Value<T = unknown> = (binding: Binding) => T;
export type Sql = Part<Value>[];
export type SqlEditor = Editor<Value>;

/** Runs before each execution, and throws to refuse it. */
export type Check = (binding: Binding) => void;

/** A condition that an edit makes the statement test, and that can also be asked on its own. */
export interface Probe {
  /** It may have aborts of the plan's. */
  readonly condition: Sql;
  readonly error: (call: Call) => Error;
  /** The statement passes over the rows that fail it, so it is asked afterwards. */
  readonly explainsMiss?: boolean;
}

/** A table that a condition of the application's reads. What a stored function reads is unknown. */
export type Lookup = Path | 'unknown';

/** Tells apart the calls that get different SQL, as `planKey` does, but may first fetch what decides that. */
export type Shaper = (call: Call, channel: Channel) => string | Promise<string>;

/** Thrown by a guard that cannot go on without a shaper. The statement is planned again once that has answered. */
export class ShapeNeeded extends Error {
  constructor(readonly shaper: Shaper) {
    super();
  }
}

export interface PlanInput {
  readonly script: Script;
  readonly catalog: Catalog;
  /** A guard may rely only on what its `planKey` reflects, and on the settings. */
  readonly call: Call;
  /** Those that have answered for the call. A guard may rely on what their answers reflect too. */
  readonly shapedBy?: readonly Shaper[];
}

export interface Contribution {
  /** The names that `explain` reports. */
  readonly acted?: readonly string[];
  /** What is told each time that the statement is sent. */
  readonly events?: readonly GuardEvent[];
  readonly edits?: readonly Edit<Value>[];
  readonly checks?: readonly Check[];
  readonly probes?: readonly Probe[];
  /** The tables that the edits read, besides the caller's. */
  readonly reads?: readonly Path[];
  /** It keeps the caller to some rows or columns. */
  readonly isolates?: boolean;
  /** What else decides which rows the caller may see. */
  readonly looksUp?: readonly Lookup[];
  /** Whether the plan is right for this call too, where `planKey` cannot tell that without the text. */
  readonly fits?: (call: Call) => boolean;
  /** Fetches what a value needs. Returns a promise only if there is something to wait for. */
  readonly prepare?: (call: Call, channel: Channel) => Promise<void> | undefined;
  /** A result with more rows than this is past the default limit. */
  readonly limit?: number;
  /** Set where it may also have a row for each value that it holds: how many of those are literals. */
  readonly listed?: number;
  /** For an UPDATE or DELETE: the most rows that it can reach, as far as its text tells. */
  readonly reach?: Value<number>;
  /** It writes to a table that would keep part of a failed statement. */
  readonly lacksRollback?: boolean;
  /** A stored function or a trigger may run as part of it. */
  readonly mayEnterRoutine?: boolean;
  /** The text for the `MARK` among the edits, which may differ from call to call. */
  readonly comment?: (call: Call) => string;
  /** Some of what look like the caller's parameters may be a feature's. */
  readonly addsParameters?: boolean;
  /** Columns whose stored values the database's error must not quote. */
  readonly conceals?: readonly string[];
  /** Recognises the database's error for an abort that this guard wrote in. */
  readonly translate?: (error: unknown, call: Call) => Error | undefined;
}

type ForEachCall = Pick<Contribution, 'fits' | 'prepare'>;

/** A plan must fit by the test of each. They prepare one after another, as they may share a connection. */
export function fromEvery(all: readonly ForEachCall[]): ForEachCall {
  const tests = [...new Set(all.flatMap(({ fits }) => fits ?? []))];
  const steps = [...new Set(all.flatMap(({ prepare }) => prepare ?? []))];
  const inTurn: ForEachCall['prepare'] = (call, channel) =>
    steps.reduce<Promise<void> | undefined>(
      (earlier, step) => (earlier ? earlier.then(() => step(call, channel)) : step(call, channel)),
      undefined,
    );
  return {
    fits: tests.length > 1 ? (call) => tests.every((test) => test(call)) : tests.at(0),
    prepare: steps.length > 1 ? inTurn : steps.at(0),
  };
}

export interface Guard {
  /** Changes the text that every guard then sees. Unlike the rest, it is called for each statement. */
  derive?(statement: Statement): Statement;
  /** Tells apart the calls that need different plans for one text. Empty when the guard has nothing to do. */
  planKey?(call: Call): string;
  /** Throws to refuse the statement. */
  plan?(input: PlanInput): Contribution | undefined;
  /** Whether a text that cannot be read must not be sent in this call, even by one who only observes. */
  mustRead?(call: Call): boolean;
  /** It judges how the caller has written a statement, and so must be shown one that is only derived from. */
  readonly judgesCaller?: boolean;
  readonly actsUnguarded?: boolean;
  /** It would let a statement pass that it must not, if a table were wrongly taken to be missing. */
  readonly needsCatalog?: boolean;
}
