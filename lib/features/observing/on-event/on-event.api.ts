import type { GuardContext } from '../../../context/principal';
import type { DataGuardErrorCode } from '../../../support/data-guard.error';

/** The database has answered a statement, or failed it. */
interface StatementEvent {
  /** Tells the events apart. */
  readonly type: 'statement';
  /** The final text, without its comment or its parameters. It holds any value that the caller has inlined. */
  readonly sql: string;
  /** The tables that it names, without schemas. */
  readonly tables: readonly string[];
  /** How long it took, with the wait for a connection. */
  readonly milliseconds: number;
  /** How many rows it returned. */
  readonly rows: number;
  /** Their size, as `resultSize.measure` counts it. */
  readonly bytes: number;
  /** Whether it ended in an error. */
  readonly failed: boolean;
}

/** What a refusal, a cut and a finding have in common. */
interface Trouble {
  /** The cause and the remedy. */
  readonly message: string;
  /** The function that the statement came from, as `Class.method`. */
  readonly caller: string;
  /** That function with its file and line, and the route. */
  readonly place: string;
}

/**
 * What `onEvent` is told, by `type`: a `statement`, a `refusal`, a read that the default limit has `cut`, a `bypass` of
 * isolation, or a `finding` that was let pass.
 */
export type DataGuardEvent = { readonly context: GuardContext } & (
  | StatementEvent
  | (Trouble & { readonly type: 'refusal'; readonly code: DataGuardErrorCode })
  | (Trouble & { readonly type: 'cut'; readonly tables: readonly string[]; readonly rows: number })
  | { readonly type: 'bypass'; readonly kind: string; readonly reason?: string }
  | (Trouble & { readonly type: 'finding'; readonly code: DataGuardErrorCode; readonly table: string })
);
