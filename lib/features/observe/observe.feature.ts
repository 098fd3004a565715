import { allOrSome } from '../../options/field';
import type { Settings } from '../../options/schema';
import { EVERY_CALL } from '../../pipeline/call-sites';
import { letPass } from '../../pipeline/events';
import type { Around, Feature } from '../../pipeline/feature';
import { passThrough } from '../../pipeline/runner';
import type { Statement } from '../../pipeline/statement';
import { DataGuardError } from '../../support/data-guard.error';
import { log } from '../../support/log';
import { DryRuns } from './dry-runs';
import { inForce } from './in-force';
import { OBSERVABLE } from './observe.api';

const options = { observe: allOrSome(OBSERVABLE) };

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

/** Warns whenever other guards are observed than before. */
class Notice {
  private last = '';

  of(names: string): void {
    if (names && names !== this.last)
      log('warn', `Option observe is on, and nothing observed is enforced: ${names}. See guard.findings().`);
    this.last = names;
  }
}

/** A text that the guard cannot read, or whose values it cannot place, is refused even where no guard would edit it. */
const sendingUnreadable: Around<Statement> = async (statement, next) => {
  const { call, channel } = statement;
  try {
    return await next(statement);
  } catch (error) {
    const isUnreadable =
      error instanceof DataGuardError && ['SQL_TOO_COMPLEX', 'INVALID_PARAMETERS'].includes(error.code);
    const isActedOn = call.rules.dataScope ?? call.rules.pager ?? (call.settings.tableNames || call.isStream);
    if (!isUnreadable || isActedOn) throw error;
    letPass(call, error, []);
    return passThrough(statement, call.runner.factsIfReadable(statement.sql, channel.dialect));
  }
};

const enforcesNothing = ({ tenant, env, policies, audit, blockFullTableWrites }: Settings): boolean =>
  !(tenant ?? env ?? audit ?? blockFullTableWrites) && policies.length === 0;

export const observe: Feature = {
  options,
  adjust: inForce,
  hooks(settings, keep, hooksFor) {
    const { observed } = settings;
    // A trial has the option, but observes nothing.
    if (observed || !settings.observe) keep(Notice).of(Object.keys(observed ?? {}).join(', '));
    if (!observed) return undefined;
    const statement = enforcesNothing(settings) ? sendingUnreadable : undefined;
    return { statement, review: new DryRuns(settings, hooksFor).review, traces: EVERY_CALL };
  },
};
