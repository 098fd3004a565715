import { currentContext, enter, Frame } from '../../context/frames';
import { snapshot } from '../../context/principal';
import { callback } from '../../options/field';
import type { EventContext, GuardEvent, Listener, Listening } from '../../pipeline/events';
import { tableNamesOf } from '../../pipeline/facts';
import type { Feature } from '../../pipeline/feature';
import { placeOf } from '../../pipeline/place';
import { isThenable } from '../../support/async';
import { log, messageOf } from '../../support/log';
import { contextOf } from '../guard-context';
import type { DataGuardEvent } from './on-event.api';

const options = { onEvent: callback<(event: DataGuardEvent) => unknown>() };

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

declare module '../../context/context' {
  interface Rules {
    readonly insideOnEvent?: boolean;
  }
}

/** The callback's own queries are not told to it, and have nothing of the caller's but who that is. */
const frameFor = ({ who }: EventContext): Frame =>
  new Frame(undefined, { who, rules: { insideOnEvent: true }, purpose: { isAside: true } }, false);

const TOLD = ['statement', 'stream', 'refusal', 'bypass', 'warning', 'cut', 'finding'] as const;

type Told = Extract<GuardEvent, { type: (typeof TOLD)[number] }>;

function shown(event: Told, eventContext: EventContext): DataGuardEvent | undefined {
  const context = { ...contextOf(eventContext), principal: snapshot(eventContext.who.principal) };
  if (event.type === 'bypass') return { ...event, tables: [...event.tables], context };
  if (event.type === 'warning') {
    if (event.kind !== 'noScopes') return undefined;
    const { caller, text: place } = placeOf(eventContext);
    return {
      type: 'warning',
      kind: event.kind,
      tables: [...event.tables],
      message: event.message,
      caller,
      place,
      context,
    };
  }
  if (event.type !== 'statement' && event.type !== 'stream') {
    const where = { caller: event.place.caller, place: event.place.text, context };
    if (event.type === 'cut') return { ...event, ...where };
    if (event.type === 'finding')
      return { type: 'finding', code: event.code, table: event.table, message: event.message, ...where };
    return { type: 'refusal', code: event.error.code, message: event.error.message, ...where };
  }
  const { type, sending, milliseconds, rows, bytes, failed } = event;
  return {
    type: 'statement',
    streamed: type === 'stream',
    milliseconds,
    rows,
    bytes,
    failed,
    sql: sending.sql,
    tables: tableNamesOf(sending.plan.facts),
    context,
  };
}

function telling(subscriber: (event: DataGuardEvent) => unknown): Listening {
  let hasFailed = false;
  const fail = (error: unknown): void => {
    if (!hasFailed) log('warn', `onEvent has failed, which is logged only once: ${messageOf(error)}`);
    hasFailed = true;
  };
  const tell: Listener<Told> = (event, eventContext) => {
    const told = !currentContext().rules.insideOnEvent && shown(event, eventContext);
    try {
      const outcome = told && enter(frameFor(eventContext), () => subscriber(told));
      if (isThenable(outcome)) outcome.then(undefined, fail);
    } catch (error) {
      fail(error);
    }
  };
  return Object.fromEntries(TOLD.map((type) => [type, tell]));
}

export const onEvent: Feature = {
  options,
  hooks: ({ onEvent: subscriber }) => subscriber && { listen: telling(subscriber) },
};
