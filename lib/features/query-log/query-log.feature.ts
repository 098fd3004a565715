import { flag, names } from '../../options/field';
import { section, type Section } from '../../options/schema';
import { EVERY_CALL } from '../../pipeline/call-sites';
import type { Events } from '../../pipeline/events';
import type { Feature } from '../../pipeline/feature';
import { callerAt } from '../../pipeline/place';
import { log } from '../../support/log';
import { statementText } from './statement-text';

const options = {
  queryLog: section('off', { parameters: flag(false), redact: names(['password', 'secret', 'token']) }),
};

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

const MAX_ID_LENGTH = 128;

function logStatement(event: Events['statement'], { parameters, redact }: Section<'queryLog'>): void {
  const { sending, milliseconds, rows, affected, failed } = event;
  const { requestId } = sending.call.who.request ?? {};
  const count = sending.plan.facts.isRead ? rows : (affected ?? rows);
  const outcome = failed ? 'failed' : `${count} row${count === 1 ? '' : 's'}`;
  // A client may have chosen the id.
  const request = requestId ? `, request ${requestId.slice(0, MAX_ID_LENGTH).replace(/[^\w.:=/+-]/g, '_')}` : '';
  const text = statementText(sending, parameters ? redact : undefined);
  log('log', `Query (${milliseconds.toFixed(1)} ms, ${outcome}) by ${callerAt(sending.call)}${request}: ${text}`);
}

export const queryLog: Feature = {
  options,
  hooks({ queryLog: section }) {
    if (!section) return undefined;
    const statement = (event: Events['statement']): void => logStatement(event, section);
    return { listen: { statement, stream: statement }, traces: EVERY_CALL, needs: ['requestId'] };
  },
};
