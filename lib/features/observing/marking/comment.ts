import { LRUCache } from 'lru-cache';
import type { Call } from '../../../pipeline/call';

const MAX_VALUE_LENGTH = 512;
const encoded = new LRUCache<string, string>({ max: 2000 });

/** Leaves only letters, digits and `-_.~%`, so no text can close the comment or look like a placeholder. */
function encode(text: string): string {
  const wellFormed = Buffer.from(text.slice(-MAX_VALUE_LENGTH)).toString();
  return encodeURIComponent(wellFormed).replace(
    /[!'()*]/g,
    (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}

/** For the names of code and routes, of which there are few. */
function encodeName(name: string | undefined): string | undefined {
  if (name === undefined) return undefined;
  const known = encoded.get(name);
  if (known === undefined) encoded.set(name, encode(name));
  return known ?? encode(name);
}

/** The handler and the decorated methods are known even where the stack has lost them. */
function chainOf({ who: { request, methods = [] }, purpose: { stack = [] } }: Call): string {
  const known = [...(request ? [`${request.controller}.${request.handler}`] : []), ...methods];
  return [...new Set([...known.filter((name) => !stack.includes(name)), ...stack])].join(' > ');
}

const pair = (key: string, value: string | undefined): string => (value ? `,${key}='${value}'` : '');

/** The call as a sqlcommenter comment, with its keys in order; empty when nothing is known of it. */
export function commentFor(call: Call): string {
  const { request, methods } = call.who;
  const { marking } = call.settings;
  if (!marking) return '';
  const pairs =
    pair('action', encodeName(request?.handler)) +
    pair('controller', encodeName(request?.controller)) +
    pair('method', encodeName(methods?.at(-1))) +
    (marking.requestId ? pair('request_id', encode(request?.requestId ?? '')) : '') +
    pair('route', encodeName(request?.route)) +
    (marking.stack ? pair('stack', encode(chainOf(call))) : '') +
    (marking.traceparent ? pair('traceparent', encode(call.traceparent ?? request?.traceparent ?? '')) : '');
  return pairs && ` /*${pairs.slice(1)}*/`;
}
