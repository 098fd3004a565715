import type { Call } from './call';
import type { Channel, Delivery } from './channel';
import { type MarkedText, MAX_MARKED_LENGTH, type Plan } from './plan';
import type { SqlAndParameters } from './result';

/** A statement as its caller wrote it, or as a feature has derived it. */
export interface Statement extends SqlAndParameters {
  readonly call: Call;
  readonly channel: Channel;
}

/** Is shown each row of a result as it arrives. */
export interface RowCounter {
  readonly rows: number;
  readonly bytes: number;
  /** Whether it may refuse. If not, the driver need not show it the rows one by one. */
  readonly caps: boolean;
  readonly refusal?: Error;
  /** Returns the refusal once the result is too large. `kept` are the rows before this one. */
  count(row: unknown, kept: readonly unknown[]): Error | undefined;
  /** Called with the whole result, which it may still refuse. */
  finish(rows: readonly unknown[]): void;
}

/** A statement that has passed every check, with its final text and values but no comment yet. */
export interface Sending extends Statement {
  readonly plan: Plan;
  /** What was planned. */
  readonly planned: Statement;
  counter: RowCounter | undefined;
  preparation: Delivery['preparation'];
  signal: Delivery['signal'];
  verify: Delivery['verify'];
}

function withComment({ sql, markAt }: Plan, comment: string | undefined): string {
  if (!comment) return sql;
  return markAt === sql.length ? sql + comment : sql.slice(0, markAt) + comment + sql.slice(markAt);
}

/** The text as the database gets it. */
export const finalText = ({ plan, call }: Sending): string => withComment(plan, plan.comment?.(call));

/** The same, as one object for as long as the plan's callers have one comment. */
export function markedText({ plan, call }: Sending): MarkedText {
  const [comment, last] = [plan.comment?.(call) ?? '', plan.lastMarked];
  if (last?.comment === comment) {
    last.isRepeated = true;
    return last;
  }
  const text = { comment, sql: withComment(plan, comment), isRepeated: false, encoded: undefined };
  if (text.sql.length <= MAX_MARKED_LENGTH) plan.lastMarked = text;
  return text;
}

/** A copy of its values. Named ones are one object. */
export function listOfValues({ parameters }: Statement): unknown[] {
  return Array.isArray(parameters) ? [...(parameters as unknown[])] : parameters ? [parameters] : [];
}
