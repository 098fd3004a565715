import { isDate } from 'node:util/types';
import { LRUCache } from 'lru-cache';
import type { Rules } from '../../context/context';
import { HOW_TO_GIVE_PRINCIPAL, type Principal, snapshot } from '../../context/principal';
import { describeTarget } from '../../context/table-target';
import type { Section } from '../../options/schema';
import { type Call, serialOf } from '../../pipeline/call';
import { NOT_CACHED } from '../../pipeline/feature';
import type { Shaper } from '../../pipeline/guard';
import { andThen } from '../../support/async';
import { DataGuardError } from '../../support/data-guard.error';
import { allFilters } from '../row-filter/in-force';
import { OncePerPrincipal } from '../row-filter/once-per-principal';
import { RuleSet, type Shape } from './rule-set';

/** A principal's rules, for as long as its request lasts. */
export interface Loaded {
  readonly set: RuleSet;
  readonly shapeKey: string;
  /** Its values in the types of their columns, by the function that makes each. */
  readonly typed: Map<unknown, unknown>;
}

/** The rules of the principals under one set of options. */
class RuleSets {
  readonly answers = new OncePerPrincipal<Loaded>();
  /** A shape that has been forgotten gets a new key, and so new plans. */
  private readonly keys = new LRUCache<string, string>({
    maxSize: 2 ** 21,
    sizeCalculation: (_key, text) => text.length,
  });
  private count = 0;
  /** The rules must be the same whichever statement is the first to need them, so no decorator around that counts. */
  readonly undecorated: Rules;

  constructor({ runtime }: Call) {
    this.undecorated = Object.fromEntries(
      allFilters(runtime).flatMap(({ rules = [] }) => rules.map((name) => [name, undefined])),
    );
  }

  readonly read = (answer: unknown): Loaded => {
    const set = new RuleSet(answer);
    return { set, shapeKey: this.keyOf(set.shape), typed: new Map() };
  };

  private keyOf({ rules, subjects }: Shape): string {
    const text = JSON.stringify([rules, subjects.map((each) => (typeof each === 'string' ? each : serialOf(each)))]);
    const key = this.keys.get(text) ?? `${serialOf(this)}.${++this.count}`;
    this.keys.set(text, key);
    return key;
  }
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
  const { answers, undecorated: rules, read } = setsOf(call);
  const ask = (): unknown =>
    (call.settings.permissions as Section<'permissions'>).for?.(snapshot(principal) as Principal);
  return andThen(
    answers.of(principal) ?? answers.load(principal, call, channel, { rules, ask, read }),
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
