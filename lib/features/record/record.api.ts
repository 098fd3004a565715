/** A statement that `guard.record()` has seen. */
export interface RecordedStatement {
  /** The final text, with its comment. */
  sql: string;
  /** The caller's values and the guard's, in the order of the placeholders. */
  parameters: unknown[];
  /** The tables that it names, without schemas. */
  tables: string[];
  /** The function that it came from, as `Class.method`. */
  caller: string;
  /** How many rows it returned. */
  rows: number;
  /** How long it took, with the wait for a connection. */
  milliseconds: number;
  /** Whether it ended in an error. */
  failed: boolean;
}

/** What `guard.record()` gives. */
export interface Recording<T> {
  /** What the work returned. */
  result: T;
  /** In the order in which the database answered them. */
  statements: RecordedStatement[];
}
