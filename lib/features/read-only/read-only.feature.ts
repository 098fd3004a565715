import { flag } from '../../options/field';
import { type Call, isExempt, serialOf } from '../../pipeline/call';
import { letPass } from '../../pipeline/events';
import { writesOf } from '../../pipeline/facts';
import type { Feature } from '../../pipeline/feature';
import type { Guard, PlanInput } from '../../pipeline/guard';
import type { Path } from '../../sql/names';
import { DataGuardError } from '../../support/data-guard.error';
import { isObserved, stayingOn } from '../observe/in-force';
import { errors } from './read-only.api';
import { sideEffectOf } from './side-effects';

const options = { readOnly: flag(false) };

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

const isReadOnly = ({ who, rules, settings }: Call): boolean =>
  Boolean(who.principal?.readOnly) || rules.readOnly === true || settings.readOnly;

const nameOf = (path: Path): string => path[path.length - 1].text;

function isAllowed(path: Path, { call, catalog }: PlanInput): boolean {
  const { skipReadOnly } = call.rules;
  if (!skipReadOnly?.tables) return skipReadOnly !== undefined;
  const table = catalog.suspect(path);
  return table !== undefined && isExempt(table, skipReadOnly.tables, call, catalog);
}

const refusal = (problem: string): DataGuardError =>
  new DataGuardError(
    'READ_ONLY',
    `The caller is read-only, so the statement is refused: ${problem}. Put @SkipReadOnly() on a method that must write all the same.`,
  );

const guard: Guard = {
  planKey: (call) => (isReadOnly(call) ? `R${serialOf(call.rules.skipReadOnly)}` : ''),

  mustRead: (call) => isReadOnly(call) && !isObserved(call.settings, 'readOnly'),

  plan(input) {
    const { script, call } = input;
    const { skipReadOnly } = call.rules;
    const paths = writesOf(script).map(({ path }) => path);
    const [written, effect] = [paths.find((path) => !isAllowed(path, input)), sideEffectOf(script)];
    const tables = [...new Set(paths.map(nameOf))];
    const problem = written
      ? `it writes to "${nameOf(written)}"`
      : skipReadOnly && !skipReadOnly.tables
        ? undefined
        : effect;
    if (!problem)
      return paths.length > 0 || effect ? { events: [{ type: 'bypass', kind: 'skip_readOnly', tables }] } : undefined;
    if (!isObserved(call.settings, 'readOnly')) throw refusal(problem);
    return { checks: [(binding) => letPass(binding.call, refusal(problem), tables)] };
  },
};

/** It has hooks while its option is off too, for the principal and the decorator. */
export const readOnly: Feature = {
  options,
  errors,
  rulesFor: { principal: { skipReadOnly: undefined } },
  observed: stayingOn('readOnly'),
  hooks: () => ({ plan: guard }),
};
