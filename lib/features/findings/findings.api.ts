import type { DataGuardErrorCode } from '../../support/data-guard.error';

/** Something that was let pass, and that a stricter setting would refuse or cut. */
export interface Finding {
  /** The error that it would get. `LIMIT_EXCEEDED` also stands for a cut. */
  code: DataGuardErrorCode;
  /** The function that it came from, as `Class.method`. */
  caller: string;
  /** The table that it concerns. Empty if that cannot be told. */
  table: string;
  /** How often it has happened. */
  count: number;
  /** The cause, the remedy, and the file, line and route, from the first time. */
  message: string;
}
