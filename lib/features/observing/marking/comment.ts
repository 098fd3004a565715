import type { RequestInfo } from '../../../context/context';
import type { Section } from '../../../options/schema';
import type { Call } from '../../../pipeline/call';

const MAX_VALUE_LENGTH = 512;

/** Leaves only letters, digits and `-_.~%`, so no text can close the comment or look like a placeholder. */
function encode(text: string): string {
  if (/^[\w.-]*$/.test(text)) return text.slice(-MAX_VALUE_LENGTH);
  const wellFormed = Buffer.from(text.slice(-MAX_VALUE_LENGTH)).toString();
  return encodeURIComponent(wellFormed).replace(
    /[!'()*]/g,
    (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}

/** The handler and the decorated methods are known even where the stack has lost them. */
function chainOf({ who: { request, methods = [] }, purpose: { stack = [] } }: Call): string {
  const known = [...(request ? [`${request.controller}.${request.handler}`] : []), ...methods];
  return [...new Set([...known.filter((name) => !stack.includes(name)), ...stack])].join(' > ');
}

const pair = (key: string, value: string | undefined): string => (value ? `,${key}='${encode(value)}'` : '');

/** The call as a sqlcommenter comment, with its keys in order; empty when nothing is known of it. */
function commentFor(call: Call, marking: Section<'marking'>): string {
  const { request, methods } = call.who;
  const pairs =
    pair('action', request?.handler) +
    pair('controller', request?.controller) +
    pair('method', methods?.at(-1)) +
    (marking.requestId ? pair('request_id', request?.requestId) : '') +
    pair('route', request?.route) +
    (marking.stack ? pair('stack', chainOf(call)) : '') +
    (marking.traceparent ? pair('traceparent', call.traceparent ?? request?.traceparent) : '');
  return pairs && ` /*${pairs.slice(1)}*/`;
}

const MAX_REMEMBERED = 16;

/** For one plan, which has few callers. It remembers their comments, unless those differ from call to call. */
export function commenter(marking: Section<'marking'>): (call: Call) => string {
  if (marking.requestId || marking.stack || marking.traceparent) return (call) => commentFor(call, marking);
  const known: (Partial<Pick<RequestInfo, 'handler' | 'controller' | 'route'>> & { method?: string; text: string })[] =
    [];
  return (call) => {
    const { handler, controller, route } = call.who.request ?? {};
    const method = call.who.methods?.at(-1);
    for (const each of known) {
      if (each.method === method && each.handler === handler && each.controller === controller && each.route === route)
        return each.text;
    }
    const text = commentFor(call, marking);
    if (known.unshift({ handler, controller, route, method, text }) > MAX_REMEMBERED) known.pop();
    return text;
  };
}
