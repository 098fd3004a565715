import { count } from '../../options/field';
import { section, type Settings } from '../../options/schema';
import type { Preparation } from '../../pipeline/channel';
import type { Feature } from '../../pipeline/feature';
import { type Plan, readSql } from '../../pipeline/plan';
import type { Result } from '../../pipeline/result';
import type { Sending } from '../../pipeline/statement';
import { pinTypes } from './pinned-types';

const options = { preparedStatements: section('off', { max: count(100) }) };

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

/** A plan is prepared on the server once it has been sent this often. */
const HOT = 5;
const MAX_TEXT_LENGTH = 100_000;
/** How many uses one that could not be prepared is sent unnamed for. The catalog may not know of a change yet. */
const REST = 100;

/** Null for a plan that cannot be prepared safely. */
type Preparations = WeakMap<Plan, Preparation | null>;

function prepare({ plan, channel }: Sending, max: number, known: Preparations): void | Promise<void> {
  const { sql, markAt = 0 } = plan;
  const note = (pins: ReturnType<typeof pinTypes>): void => {
    known.set(
      plan,
      !pins
        ? null
        : {
            max,
            textOf(final) {
              const at = markAt > pins.at ? pins.at : pins.at + final.length - sql.length;
              return final.slice(0, at) + pins.text + final.slice(at);
            },
            onStale(isNew) {
              known.delete(plan);
              if (isNew) plan.uses = -REST;
            },
          },
    );
  };
  const pinning = channel.catalog.consult((catalog) => pinTypes(readSql(sql, catalog.dialect), catalog));
  return pinning instanceof Promise ? pinning.then(note) : note(pinning);
}

const hasUniqueComments = ({ marking }: Settings): boolean => Boolean(marking?.requestId || marking?.traceparent);

export const preparedStatements: Feature = {
  options,
  conflicts: ({ settings }) => [
    settings.preparedStatements &&
      hasUniqueComments(settings) &&
      'preparedStatements prepares nothing, as with marking.requestId or marking.traceparent no text comes twice. Drop one of them.',
  ],
  hooks(settings) {
    const section = settings.preparedStatements;
    if (!section || hasUniqueComments(settings)) return undefined;
    const known: Preparations = new WeakMap();
    return {
      send(sending, next) {
        const { plan, parameters, channel } = sending;
        const isWorthIt = Array.isArray(parameters) && parameters.length > 0 && plan.sql.length <= MAX_TEXT_LENGTH;
        if (++plan.uses <= HOT || !isWorthIt || !plan.facts.writes || !channel.dialect.namesStatements)
          return next(sending);
        const send = (): Promise<Result> => next(Object.assign(sending, { preparation: known.get(plan) ?? undefined }));
        const preparing = known.has(plan) ? undefined : prepare(sending, section.max, known);
        return preparing ? preparing.then(send) : send();
      },
    };
  },
};
