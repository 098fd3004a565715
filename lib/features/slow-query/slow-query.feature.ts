import { duration, flag } from '../../options/field';
import { section, type Section } from '../../options/schema';
import { type Events, troubleAt } from '../../pipeline/events';
import type { Feature } from '../../pipeline/feature';
import { declaredOr } from '../../pipeline/place';
import { statementText } from '../query-log/statement-text';

const options = { slowQuery: section('off', { thresholdMs: duration(1000), parameters: flag(false) }) };

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

function logIfSlow(event: Events['statement'], section: Section<'slowQuery'>): void {
  if (event.milliseconds < section.thresholdMs) return;
  const { sending, milliseconds } = event;
  const { call } = sending;
  const text = statementText(sending, section.parameters ? (call.settings.queryLog?.redact ?? []) : undefined);
  const place = troubleAt(call);
  const line = `Slow query (${Math.round(milliseconds)} ms) by ${declaredOr(call, place)}: ${text} -- at ${place.text}`;
  call.runtime.log.at(place.text + text, 'warn', line);
}

export const slowQuery: Feature = {
  options,
  conflicts: ({ settings: { slowQuery, queryLog }, runtime }) => [
    slowQuery?.parameters &&
      !queryLog &&
      runtime.intendedWith({ queryLog: true }).queryLog?.redact !==
        runtime.schema.fields.get('queryLog.redact')?.fallback &&
      'queryLog.redact hides nothing while queryLog is off, so slowQuery.parameters logs every value, passwords too.',
  ],
  hooks: ({ slowQuery: section }) => section && { listen: { statement: (event) => logIfSlow(event, section) } },
};
