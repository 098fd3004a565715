import { type Field, flag, name, names } from '../../options/field';
import { section } from '../../options/schema';
import { variableOf } from '../../options/variables';
import type { Feature } from '../../pipeline/feature';
import { DataGuardError } from '../../support/data-guard.error';
import { errors } from './env.api';
import { envFilter } from './env.filter';

const options = {
  env: section('off', {
    current: name(undefined) as Field<string>,
    allowed: names(),
    column: name('env'),
    shared: name('all'),
    alsoSees: names(),
    writeShared: flag(true),
  }),
};

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

function refuseCurrent(problem: string): never {
  throw new DataGuardError('INVALID_OPTION', `Option env.current (${variableOf('env.current')}) ${problem}.`);
}

export const env: Feature = {
  options,
  errors,
  check({ env }) {
    if (env && env.current === undefined)
      refuseCurrent("is needed for environment isolation. It takes this deployment's environment, such as pre");
    if (env && env.current === env.shared)
      refuseCurrent('must differ from env.shared, or every environment would see the rows of this one');
    if (!env || env.allowed.length === 0) return;
    const choice = `which is not among env.allowed: ${env.allowed.join(', ')}`;
    if (!env.allowed.includes(env.current)) refuseCurrent(`is "${env.current}", ${choice}`);
    const stray = env.alsoSees.find((name) => name !== env.shared && !env.allowed.includes(name));
    if (stray !== undefined)
      throw new DataGuardError(
        'INVALID_OPTION',
        `Option env.alsoSees (${variableOf('env.alsoSees')}) has "${stray}", ${choice}.`,
      );
  },
  rowFilter: envFilter,
};
