import type { ByName } from '../support/by-name';
import { DataGuardError, type DataGuardErrorCode } from '../support/data-guard.error';
import type { Call } from './call';
import { noteTrouble } from './call-sites';
import { type Place, placeOf } from './place';
import type { Sending } from './statement';

/** A mistake in the application's set-up that refuses nothing. */
export interface Warning {
  readonly kind: string;
  readonly tables: readonly string[];
  /** The cause and the fix. */
  readonly message: string;
  /** All of its kind are mended at once, so only the first is logged. */
  readonly hasOneFix?: boolean;
}

/** What can happen, by its `type`.  The features that tell of it and those that listen share only this. */
export interface Events {
  /** The database has answered, or failed. */
  statement: {
    sending: Sending;
    milliseconds: number;
    rows: number;
    bytes: number;
    affected: number | undefined;
    failed: boolean;
  };
  /** A stream is over, with what its reader has been given. */
  stream: Events['statement'];
  refusal: { error: DataGuardError; place: Place };
  /** A way around isolation was used: a call of `unguarded()`, which has no tables, or a statement. */
  bypass: { kind: string; tables: readonly string[]; reason?: string };
  warning: Warning;
  /** A list was cut to the default limit. */
  cut: { tables: readonly string[]; rows: number; message: string; place: Place };
  cache: { result: 'hit' | 'miss' | 'error' };
  /** A request has been answered. */
  request: { statements: number };
  /** Something was let pass that a stricter setting would refuse with this code. */
  finding: {
    code: DataGuardErrorCode;
    table: string;
    message: string;
    place: Place;
    /** As it is, no setting would refuse it yet. */
    isAdvice?: boolean;
    /** Tells apart findings with one code, caller and table. */
    topic?: string;
  };
}

export const UNGUARDED_STATEMENT = 'unguarded_statement';
/** The bypass by a statement that reads a masked column as it is stored. */
export const UNMASKED = 'unmasked';

export type GuardEvent = { [Type in keyof Events]: Readonly<{ type: Type } & Events[Type]> }[keyof Events];

/** As much of a call as an event needs. */
export type EventContext = Pick<Call, 'who' | 'purpose' | 'settings' | 'listeners'>;

export type Listener<Event = GuardEvent> = (event: Event, eventContext: EventContext) => void;

/** One feature's, for the types that it wants to hear of. */
export type Listening = { readonly [Type in keyof Events]?: Listener<GuardEvent & { type: Type }> };

export type Listeners = ByName<Listening>;

export function emit(eventContext: EventContext, event: GuardEvent): void {
  for (const listen of eventContext.listeners[event.type] ?? []) {
    try {
      (listen as Listener)(event, eventContext);
    } catch {
      // The means of reporting is what failed, and the query must not.
    }
  }
}

/** The place of something that went wrong. Later calls like it are traced. */
export function troubleAt(eventContext: Pick<EventContext, 'who' | 'purpose'>): Place {
  noteTrouble(eventContext.purpose);
  return placeOf(eventContext);
}

/** Throws the error. A refusal is reported once, however many layers it passes. */
export function refused(eventContext: EventContext, error: unknown): never {
  if (error instanceof DataGuardError && error.place === undefined) {
    const place = troubleAt(eventContext);
    error.locate(place.caller, place.text);
    emit(eventContext, { type: 'refusal', error, place });
    // From middleware and Nest's guards it goes straight to the filters, past the interceptor that would do this.
    if (eventContext.who.incoming && !eventContext.who.request) throw error.withSafeMessage();
  }
  throw error;
}

/** Reports a refusal that is not carried out. Of the statement's tables, it concerns the first that its message names. */
export function letPass(
  eventContext: EventContext,
  { code, message }: Pick<DataGuardError, 'code' | 'message'>,
  tables: readonly string[],
  place = troubleAt(eventContext),
  topic?: string,
): void {
  const table = tables.find((name) => message.toLowerCase().includes(`"${name.toLowerCase()}"`)) ?? tables[0] ?? '';
  emit(eventContext, { type: 'finding', code, table, message, place, topic });
}
