import type { Trace } from '../support/trace';
import type { Principal } from './principal';

/** Of Node's own response. */
export interface Response {
  readonly headersSent: boolean;
  readonly writableEnded: boolean;
  readonly destroyed?: boolean;
  /** Until it has been sent whole. */
  readonly socket?: { readonly destroyed: boolean } | null;
  /** Under HTTP/2. */
  readonly stream?: { readonly destroyed: boolean };
  setHeader(name: string, value: string): unknown;
}

/** One request, or one `runAs()`. A feature declares what it counts in it. */
export interface Task {
  /** Set on a request, once a statement that may change data is sent or on its way. */
  hasWritten?: boolean;
}

export interface RequestInfo {
  /** The same object for every resolver of one GraphQL request. */
  readonly token: object;
  readonly controller: string;
  readonly handler: string;
  readonly route?: string;
  readonly requestId?: string;
  readonly traceparent?: string;
  readonly query?: Readonly<Record<string, unknown>>;
  readonly response?: Response;
  /** The handler is an `@Sse()` or a GraphQL subscription, which lasts until one side ends it. */
  readonly sendsEvents?: boolean;
  readonly isSubscription?: boolean;
  readonly task: Task;
}

/** Stands for one HTTP request from before its first middleware. */
export interface IncomingRequest extends Task {
  /** As `GET /orders/:id`, once it is routed. */
  route?: string;
}

/** Who is calling. */
export interface Who {
  readonly principal?: Principal;
  readonly request?: RequestInfo;
  readonly incoming?: IncomingRequest;
  readonly task?: Task;
  /** The decorated methods that are running, outermost first. */
  readonly methods?: readonly string[];
  /** The instance of the innermost of them. */
  readonly instance?: unknown;
}

/** What decorators have set. Each feature declares its own rule. */
export interface Rules {
  readonly unguarded?: boolean;
  /** Why the application has asked for that. */
  readonly reason?: string;
}

/** What becomes of the rules where code changes hands. The list of features adds what each says of its own. */
export const RULES_FOR = {
  /** `unguarded()`, and TypeORM's schema work. */
  unguarded: { unguarded: true } as Rules,
  /** `runAs()`. Isolation holds again for a new principal, whatever its caller had lifted. */
  principal: { unguarded: undefined } as Rules,
  /** A listener or an interceptor, whose queries are not the one that its caller has asked for. */
  callback: {} as Rules,
  /** A read that the guard needs whole and fresh, to judge the caller's statement. */
  helper: {} as Rules,
  /** SQL that TypeORM or a feature has written, and that the caller cannot change. */
  generated: {} as Rules,
};

/** Where the application called the ORM. */
export interface CallSite {
  /** How many more calls like it are to be traced. */
  readonly toTrace: { left: number };
  readonly trace?: Trace;
  /** The ORM is calling listeners, whose own calls of it are entries again. */
  readonly isInterrupted?: boolean;
}

/** What the ORM is doing for the caller, as far as features need to know. */
export interface Purpose {
  /**
   * It works by itself: inside an `entity` read or count that is limited or paged as a whole, to load or link a
   * `relation` or a tree, or for `persistence`, which is `save`, `remove`, `preload` and a write's reload.
   */
  readonly origin?: 'entity' | 'relation' | 'persistence';
  /** The caller takes the first row alone. */
  readonly lookup?: boolean;
  /** A query builder wrote the statement, which is a write. */
  readonly isBuiltWrite?: boolean;
  /** It is inside a save, and no query builder wrote the statement. */
  readonly mayBeUpkeep?: boolean;
  /** The read is one page of several, or one of the ORM's own for a tree, and so no loop's mistake. */
  readonly isPart?: boolean;
  /** A query subscriber sends it, though the rest of this tells of the statement that it heard. */
  readonly isSubscriber?: boolean;
  /** Schema work, which is not even marked or measured. */
  readonly silent?: boolean;
  /** The time of the write, so that entity and row get the same one. */
  readonly now?: number;
  /** The outermost call of the ORM, which holds for all that it does for that call. */
  readonly callSite?: CallSite;
}

/** Everything that holds for the statements of one call. No part is changed once made. */
export interface Context {
  readonly who: Who;
  readonly rules: Rules;
  readonly purpose: Purpose;
}

/** Laid over a context, part by part. */
export interface Patch extends Partial<Context> {
  /** In place of `rules`, for one that adds to the caller's. The caller may be another when a generator goes on. */
  readonly adding?: (outer: Rules) => Rules;
}

export function callerOf({ methods, request }: Who): string {
  return methods?.at(-1) ?? (request ? `${request.controller}.${request.handler}` : 'unknown');
}
