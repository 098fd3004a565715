import { count, decimal, duration, flag, names, oneOf, size } from '../../options/field';
import { section } from '../../options/schema';
import type { Around, Feature } from '../../pipeline/feature';
import { isAmongCallers } from '../../pipeline/place';
import type { Sending } from '../../pipeline/statement';
import { listed } from '../../support/log';
import { defaultLimitOf } from '../limit/cut';
import { Breaker } from './breaker';
import { Meter } from './meter';
import { errors } from './result-size.api';
import { SizeWarnings } from './size-warnings';

const options = {
  resultSize: section('on', {
    warnRows: count(3000),
    maxRows: count(10_000),
    warnBytes: size('5MB'),
    maxBytes: size('10MB'),
    measure: oneOf('estimate', 'serialized', 'json'),
    sampleRate: decimal(1, 0, 1),
    reportOnly: flag(false),
    allow: names(),
    deny: names(),
    adaptive: flag(false),
    adaptiveFactor: decimal(5, 1, 1000),
    breaker: flag(false),
    breakerThreshold: count(3),
    breakerCooldownMs: duration(30_000),
  }),
};

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

function metering(warnings: SizeWarnings, breaker: Breaker): Around<Sending> {
  return (sending, next) => {
    const { call, plan } = sending;
    const isLimited = call.purpose.origin === 'entity' || plan.limit !== undefined;
    const meter = (sending.counter = new Meter(
      call,
      plan.facts,
      isLimited ? defaultLimitOf(call) : undefined,
      warnings,
    ));
    const record = breaker.guard(sending, meter);
    return record ? next(sending).finally(record) : next(sending);
  };
}

export const resultSize: Feature = {
  options,
  errors,
  rulesFor: { helper: { resultLimit: { rows: Infinity } } },
  observed: {
    option: 'resultSize',
    relax: ({ resultSize }) => ({ resultSize: resultSize && { ...resultSize, reportOnly: true, breaker: false } }),
  },
  conflicts({ settings: { resultSize } }) {
    const denied = resultSize?.allow.filter((caller) => isAmongCallers(resultSize.deny, [caller])) ?? [];
    return [
      resultSize?.breaker &&
        resultSize.reportOnly &&
        resultSize.deny.length === 0 &&
        'resultSize.breaker never opens, as resultSize.reportOnly refuses nothing. Drop one of them.',
      denied.length > 0 && `resultSize.allow does not hold for ${listed(denied)}, which resultSize.deny has too.`,
    ];
  },
  hooks: ({ resultSize: limits }, { keep }) =>
    limits && {
      send: metering(keep(SizeWarnings), keep(Breaker)),
      traces: limits.allow.length > 0 ? ['list', 'read'] : [],
    },
};
