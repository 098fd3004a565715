import { basename } from 'node:path';
import { callerOf, type Context, type Who } from '../context/context';
import { type Site, Trace } from '../support/trace';

type EventContext = Pick<Context, 'who' | 'purpose'>;

/** Where in the application a statement comes from. */
export interface Place {
  /** `Class.method` or `function`, as lists of callers match it. */
  readonly caller: string;
  /** `file:line`, if the stack has told it. */
  readonly location?: string;
  /** That with its file and line, and the route. */
  readonly text: string;
}

/** A callback goes by the function that gave it to `transaction()`, or the nearest in its file, or what needs no stack. */
function nameOf(sites: readonly Site[], { who, purpose }: EventContext): string {
  const known = callerOf(who);
  if (sites.length === 0 || sites[0].name !== undefined) return sites.at(0)?.name ?? known;
  const opener = purpose.transactions?.at(-1)?.callSite?.trace?.sites.slice(0, 1) ?? [];
  const isInner = ({ isAwaiting }: Site): boolean => !isAwaiting;
  const named = [...sites.filter(isInner), ...opener, ...sites].filter(({ name }) => name !== undefined);
  const own = named.find(({ file }) => file === sites[0].file)?.name;
  return own ?? (known === 'unknown' ? (named.at(0)?.name ?? basename(sites[0].file)) : known);
}

function routeOf({ request, incoming }: Who): string | undefined {
  if (request?.route ?? incoming?.route) return incoming?.route ?? request?.route;
  return request ? callerOf({ request }) : incoming && 'a request that has no route yet';
}

/** It may look at the stack, and so must be called while the statement's promise is still on its way to the caller. */
export function placeOf({ who, purpose }: EventContext): Place {
  const traced = purpose.callSite?.trace?.sites;
  const sites = traced?.length ? traced : new Trace().sites;
  const caller = nameOf(sites, { who, purpose });
  const first = sites.at(0);
  const location = first?.location;
  const own = first?.isDependency ? sites.find(({ isDependency }) => !isDependency) : undefined;
  const route = routeOf(who);
  const text =
    (location ? `${caller}${first?.name ? '' : ', through a callback'} (${location})` : caller) +
    (own ? `, called from ${own.name ?? 'a callback'} (${own.location})` : '') +
    (route && route !== caller ? `, in ${route}` : '');
  return { caller, location, text };
}

/** Whom a message names: the decorated method or the handler, which `Place` then narrows down. */
export function declaredOr(eventContext: EventContext, place?: Place): string {
  const declared = callerOf(eventContext.who);
  return declared === 'unknown' ? (place?.caller ?? callerAt(eventContext)) : declared;
}

/** The name in `placeOf`, where it must not cost more. */
export function callerAt({ who, purpose }: EventContext): string {
  return nameOf(purpose.callSite?.trace?.sites ?? [], { who, purpose });
}

/** Whether a list has one of the names. An entry may end in `*`. */
export function isAmongCallers(list: readonly string[], names: readonly string[]): boolean {
  return list.some((entry) =>
    names.some((name) => (entry.endsWith('*') ? name.startsWith(entry.slice(0, -1)) : name === entry)),
  );
}

/** The innermost decorated method, and the request's handler. */
export const declaredCallers = (who: Who): string[] => [callerOf(who), callerOf({ request: who.request })];

/** A feature with such a list must have its calls traced. */
export function isAllowed(list: readonly string[], eventContext: EventContext): boolean {
  if (list.length === 0) return false;
  return isAmongCallers(list, declaredCallers(eventContext.who)) || isAmongCallers(list, [callerAt(eventContext)]);
}
