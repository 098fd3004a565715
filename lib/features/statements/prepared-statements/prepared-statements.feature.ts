import { count } from '../../../options/field';
import { section } from '../../../options/schema';
import type { Feature } from '../../../pipeline/feature';

const options = { preparedStatements: section('off', { max: count(100) }) };

declare module '../../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

/** A plan is prepared on the server once it has been sent this often. */
const HOT = 5;

export const preparedStatements: Feature = {
  options,
  hooks({ preparedStatements: section, marking }) {
    // With either in its comment, no text comes twice.
    if (!section || marking?.requestId || marking?.traceparent) return undefined;
    return {
      send(sending, next) {
        const { plan } = sending;
        if (++plan.uses > HOT && plan.facts.writes !== undefined) sending.maxPrepared = section.max;
        return next(sending);
      },
    };
  },
};
