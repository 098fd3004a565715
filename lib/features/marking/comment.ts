import type { RequestInfo } from '../../context/context';
import type { Section } from '../../options/schema';
import type { Call } from '../../pipeline/call';
import { messageOf } from '../../support/log';
import { contextOf } from '../guard-context';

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
function chainOf({ who: { request, methods = [] }, purpose: { callSite } }: Call): string {
  const stack = (callSite?.trace?.sites ?? [])
    .flatMap((site) => (site.isDependency ? [] : (site.name ?? [])))
    .reverse();
  const known = [...(request ? [`${request.controller}.${request.handler}`] : []), ...methods];
  return [...new Set([...known.filter((name) => !stack.includes(name)), ...stack])].join(' > ');
}

function ownTagsOf(call: Call, { tags }: Section<'marking'>): Record<string, string> {
  try {
    const given = Object.entries(tags?.(contextOf(call)) ?? {}).filter(([key, value]) => key && (value ?? '') !== '');
    return Object.fromEntries(given.map(([key, value]) => [encode(key), String(value)]));
  } catch (error) {
    call.runtime.log.warnOnce(
      `marking.tags has failed, which is logged only once: ${messageOf(error)}`,
      'marking.tags',
    );
    return {};
  }
}

/** The call as a sqlcommenter comment, with its keys in order; empty when nothing is known of it. */
function commentFor(call: Call, marking: Section<'marking'>, isFirst: boolean): string {
  const { request, methods } = call.who;
  const builtIn = {
    action: request?.handler,
    controller: request?.controller,
    method: methods?.at(-1),
    request_id: marking.requestId && request?.requestId,
    route: request?.route,
    stack: marking.stack && chainOf(call),
    traceparent: marking.traceparent && (call.traceparent ?? request?.traceparent),
  };
  const known = Object.entries(builtIn).filter((pair): pair is [string, string] => Boolean(pair[1]));
  const pairs = marking.tags ? [...new Map([...Object.entries(ownTagsOf(call, marking)), ...known])] : known;
  if (marking.tags) pairs.sort(([a], [b]) => (a < b ? -1 : 1));
  const text = pairs.map(([key, value]) => `${key}='${encode(value)}'`).join();
  return text && (isFirst ? `/*${text}*/ ` : ` /*${text}*/`);
}

const MAX_REMEMBERED = 16;

/** For one plan, which has few callers. It remembers their comments, unless those differ from call to call. */
export function commenter(marking: Section<'marking'>, isFirst: boolean): (call: Call) => string {
  if (marking.requestId || marking.stack || marking.traceparent || marking.tags)
    return (call) => commentFor(call, marking, isFirst);
  const known: (Partial<Pick<RequestInfo, 'handler' | 'controller' | 'route'>> & { method?: string; text: string })[] =
    [];
  return (call) => {
    const { handler, controller, route } = call.who.request ?? {};
    const method = call.who.methods?.at(-1);
    for (const each of known) {
      if (each.method === method && each.handler === handler && each.controller === controller && each.route === route)
        return each.text;
    }
    const text = commentFor(call, marking, isFirst);
    if (known.unshift({ handler, controller, route, method, text }) > MAX_REMEMBERED) known.pop();
    return text;
  };
}
