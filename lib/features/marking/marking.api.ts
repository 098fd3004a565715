import type { GuardContext } from '../../context/principal';

/** Gives keys and values for a statement's comment. An undefined value leaves its key out. */
export type MarkingTags = (context: GuardContext) => Record<string, string | number | bigint | boolean | undefined>;

/** A comment on each statement that names its caller. */
export interface MarkingConfig {
  /** Whether statements are marked. Default: `true`. Variable: `DATA_GUARD_MARKING_ENABLED`. */
  enabled?: boolean;
  /** Adds the chain of calls. Default: `false`. Variable: `DATA_GUARD_MARKING_STACK`. */
  stack?: boolean;
  /** Adds the request's id. Default: `false`. Variable: `DATA_GUARD_MARKING_REQUEST_ID`. */
  requestId?: boolean;
  /**
   * Adds OpenTelemetry's active span, or else the request's `traceparent` header.
   * Default: `false`. Variable: `DATA_GUARD_MARKING_TRACEPARENT`.
   */
  traceparent?: boolean;
  /** Adds keys of the application's own. It is called for each statement. Default: none. No variable. */
  tags?: MarkingTags | undefined;
  /**
   * Where the comment goes. At the start, it shows where a long statement is cut off.
   * Default: `end`. Variable: `DATA_GUARD_MARKING_POSITION`.
   */
  position?: 'end' | 'start';
}
