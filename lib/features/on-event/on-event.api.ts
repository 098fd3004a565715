import type { GuardContext } from '../../context/principal';
import type { DataGuardErrorCode } from '../../support/data-guard.error';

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
  /** Whether it was a stream, which is told of when it is over, with the rows that its reader has taken. */
  readonly streamed: boolean;
}

/** What a refusal, a cut, a finding and a warning have in common. */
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
 * isolation, a `finding` that was let pass, or a `warning` that a principal without scopes has reached no rows.
 */
export type DataGuardEvent = { readonly context: GuardContext } & (
  | StatementEvent
  | (Trouble & { readonly type: 'refusal'; readonly code: DataGuardErrorCode })
  | (Trouble & { readonly type: 'cut'; readonly tables: readonly string[]; readonly rows: number })
  | { readonly type: 'bypass'; readonly kind: string; readonly tables: readonly string[]; readonly reason?: string }
  | (Trouble & { readonly type: 'warning'; readonly kind: 'noScopes'; readonly tables: readonly string[] })
  | (Trouble & { readonly type: 'finding'; readonly code: DataGuardErrorCode; readonly table: string })
);
