import { APPLICATION, type Patch } from '../../../context/context';
import { currentContext, within } from '../../../context/frames';
import { isThenable } from '../../../context/with-rules';
import { callback } from '../../../options/field';
import type { GuardEvent, Listener, Occasion } from '../../../pipeline/events';
import { tableNamesOf } from '../../../pipeline/facts';
import type { Feature } from '../../../pipeline/feature';
import { log, messageOf } from '../../../support/log';
import { contextOf } from '../../guard-context';
import type { DataGuardEvent } from './on-event.api';

const options = { onEvent: callback<(event: DataGuardEvent) => unknown>() };

declare module '../../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

declare module '../../../context/context' {
  interface Rules {
    readonly insideOnEvent?: boolean;
  }
}

/** The callback's own queries are guarded, but are not told to it, and take no page, cache or connection of the caller's. */
const INSIDE: Patch = {
  rules: { insideOnEvent: true, pager: undefined, cache: undefined },
  purpose: { ...APPLICATION, lender: undefined },
};

function shown(event: GuardEvent, occasion: Occasion): DataGuardEvent | undefined {
  const context = contextOf(occasion);
  if (event.type === 'cache') return undefined;
  if (event.type === 'refusal')
    return { type: 'refusal', code: event.error.code, message: event.error.message, context };
  if (event.type !== 'statement') return { ...event, context };
  const { sending, ...outcome } = event;
  return { ...outcome, sql: sending.sql, tables: tableNamesOf(sending.plan.facts), context };
}

function telling(subscriber: (event: DataGuardEvent) => unknown): Listener {
  let hasFailed = false;
  const fail = (error: unknown): void => {
    if (!hasFailed) log('warn', `onEvent has failed, which is logged only once: ${messageOf(error)}`);
    hasFailed = true;
  };
  return (event, occasion) => {
    const told = !currentContext().rules.insideOnEvent && shown(event, occasion);
    try {
      const outcome = told && within(INSIDE, () => subscriber(told));
      if (isThenable(outcome)) outcome.then(undefined, fail);
    } catch (error) {
      fail(error);
    }
  };
}

export const onEvent: Feature = {
  options,
  hooks: (settings) => settings.onEvent && { listen: telling(settings.onEvent) },
};
