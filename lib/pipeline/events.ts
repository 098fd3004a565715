import { DataGuardError, type DataGuardErrorCode } from '../support/data-guard.error';
import type { Call } from './call';
import type { Sending } from './statement';

/** What can happen, by its `type`. A feature may declare more. */
export interface Events {
  /** The database has answered, or failed. */
  statement: { sending: Sending; milliseconds: number; rows: number; bytes: number; failed: boolean };
  refusal: { error: DataGuardError };
  /** A way around isolation was used. */
  bypass: { kind: string; reason?: string };
  /** Something was let pass that a stricter setting would refuse with this code. */
  finding: { code: DataGuardErrorCode; message: string };
}

export type GuardEvent = { [Type in keyof Events]: Readonly<{ type: Type } & Events[Type]> }[keyof Events];

/** As much of a call as an event needs. */
export type Occasion = Pick<Call, 'who' | 'settings' | 'listeners'>;

export type Listener = (event: GuardEvent, occasion: Occasion) => void;

export function emit(occasion: Occasion, event: GuardEvent): void {
  for (const listen of occasion.listeners) {
    try {
      listen(event, occasion);
    } catch {
      // The means of reporting is what failed, and the query must not.
    }
  }
}

const reported = new WeakSet<Error>();

/** Throws the error. A refusal is reported once, however many layers it passes. */
export function refused(occasion: Occasion, error: unknown): never {
  if (error instanceof DataGuardError && !reported.has(error)) {
    reported.add(error);
    emit(occasion, { type: 'refusal', error });
  }
  throw error;
}
