import { allOrSome, type Field } from '../../options/field';
import { EVERY_CALL } from '../../pipeline/call-sites';
import { letPass } from '../../pipeline/events';
import type { Around, Feature } from '../../pipeline/feature';
import { passThrough } from '../../pipeline/runner';
import type { Statement } from '../../pipeline/statement';
import { DataGuardError } from '../../support/data-guard.error';
import { log } from '../../support/log';
import { DryRuns } from './dry-runs';
import { inForce, observablesOf } from './in-force';
import type { ObservableGuard } from './observe.api';

const options = (features: readonly Feature[]): { observe: Field<boolean | readonly ObservableGuard[]> } => ({
  observe: allOrSome(observablesOf(features).map(({ option }) => option as ObservableGuard)),
});

declare module '../../options/schema' {
  interface Options extends Readonly<ReturnType<typeof options>> {}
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
    if (!isUnreadable || call.isStream || call.runner.hooks.some(({ plan }) => plan?.mustRead?.(call))) throw error;
    letPass(call, error, []);
    return passThrough(statement, call.runner.factsIfReadable(statement.sql, channel.dialect));
  }
};

export const observe: Feature = {
  options,
  adjust: inForce,
  hooks(settings, runtime) {
    const { observed } = settings;
    // A dry run has the option, but observes nothing.
    if (observed || !settings.observe) runtime.keep(Notice).of(Object.keys(observed ?? {}).join(', '));
    if (!observed) return undefined;
    return { statement: sendingUnreadable, review: new DryRuns(settings, runtime).review, traces: EVERY_CALL };
  },
};
