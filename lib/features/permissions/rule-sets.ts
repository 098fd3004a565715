import { isDate } from 'node:util/types';
import { HOW_TO_GIVE_PRINCIPAL, type Principal, snapshot } from '../../context/principal';
import { describeTarget } from '../../context/table-target';
import type { Section } from '../../options/schema';
import type { Call } from '../../pipeline/call';
import { NOT_CACHED } from '../../pipeline/feature';
import type { Shaper } from '../../pipeline/guard';
import { andThen } from '../../support/async';
import { DataGuardError } from '../../support/data-guard.error';
import { OncePerPrincipal, undecorated } from '../row-filter/once-per-principal';
import { RuleSet } from './rule-set';
import { ShapeKeys } from './shape-keys';

/** A principal's rules, for as long as its request lasts. */
export interface Loaded {
  readonly set: RuleSet;
  readonly shapeKey: string;
  /** Its values in the types of their columns, by the function that makes each. */
  readonly typed: Map<unknown, unknown>;
}

/** The rules of the principals under one set of options. */
class RuleSets {
  readonly answers: OncePerPrincipal<Loaded>;
  private readonly keys = new ShapeKeys();

  constructor({ runtime }: Call) {
    this.answers = new OncePerPrincipal(undecorated(runtime));
  }

  readonly read = (answer: unknown): Loaded => {
    const set = new RuleSet(answer);
    return { set, shapeKey: this.keys.of(set.shape), typed: new Map() };
  };
}

const bySection = new WeakMap<object, RuleSets>();

function setsOf(call: Call): RuleSets {
  const section = call.settings.permissions as object;
  if (!bySection.has(section)) bySection.set(section, new RuleSets(call));
  return bySection.get(section) as RuleSets;
}

export const loadedFor = (call: Call): Loaded | undefined =>
  call.who.principal && setsOf(call).answers.of(call.who.principal);

/** Asks the application for the caller's rules, unless it has been asked. */
export const byRules: Shaper = (call, channel) => {
  const { principal } = call.who;
  if (!principal) {
    throw new DataGuardError(
      'PRINCIPAL_MISSING',
      `The statement uses a table under permissions, and this call has no principal. ${HOW_TO_GIVE_PRINCIPAL} Work that is no one's goes under @SkipPermissions().`,
    );
  }
  const { answers, read } = setsOf(call);
  const ask = (): unknown =>
    (call.settings.permissions as Section<'permissions'>).for?.(snapshot(principal) as Principal);
  return andThen(
    answers.of(principal) ?? answers.load(principal, call, channel, { ask, read }),
    ({ shapeKey }) => shapeKey,
  );
};

const isShownWhole = (value: unknown): boolean => typeof value !== 'object' || isDate(value);

/** The same in every process. A statement that needs the rules has loaded them by the time that its rows are stored. */
export function resultKeyOf(call: Call): unknown {
  const { shape, values } = loadedFor(call)?.set ?? {};
  if (!shape || !values) return 'not loaded';
  return values.flat().every(isShownWhole)
    ? [JSON.stringify(shape.rules), shape.subjects.map(describeTarget), values]
    : NOT_CACHED;
}
