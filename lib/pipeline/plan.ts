import type { Catalog } from '../catalog/catalog';
import { Verbatim, withoutEscapes } from '../sql/client-values';
import type { Dialect } from '../sql/dialect';
import { SqlTooComplex } from '../sql/failures';
import { namedValues, type Parameters, parameterValue } from '../sql/operands';
import { parse } from '../sql/parse';
import type { Rendered } from '../sql/render';
import type { Script } from '../sql/structure';
import { DataGuardError } from '../support/data-guard.error';
import type { Facts } from './facts';
import type { Binding, Check, Contribution, Probe, Value } from './guard';

/** A plan's text with the comment of one caller. */
export interface MarkedText {
  readonly comment: string;
  readonly sql: string;
  isRepeated: boolean;
  /** What the client has made of it for the wire. */
  encoded: Buffer | undefined;
}

/** A longer one is not kept. */
export const MAX_MARKED_LENGTH = 4000;

/** The statement to send for one text under one plan key. */
export interface Plan extends Rendered<Value>, Omit<Contribution, 'edits'> {
  readonly facts: Facts;
  /** The tables that it was made for. */
  readonly catalog: Catalog;
  readonly acted: readonly string[];
  readonly events: NonNullable<Contribution['events']>;
  readonly checks: readonly Check[];
  readonly probes: readonly Probe[];
  /** How many values the caller's text takes. */
  readonly parameterCount: number;
  /** The client fills the placeholders, and drops values that are left over. */
  readonly allowsSpareParameters: boolean;
  /** About how many bytes it keeps alive. */
  readonly weight: number;
  uses: number;
  hasRun: boolean;
  lastMarked: MarkedText | undefined;
}

export function withinLimits<T>(read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof SqlTooComplex)) throw error;
    throw new DataGuardError(
      'SQL_TOO_COMPLEX',
      `The statement is refused: ${error.message}. Split it into smaller ones.`,
    );
  }
}

export function readSql(sql: string, dialect: Dialect, skipsRepeats = false): Script {
  return withinLimits(() => parse(sql, dialect, skipsRepeats));
}

/** The values for an edited text. A wrong count would put a caller's value in a guard's place, so it is refused. */
export function valuesFor(
  plan: Pick<Plan, 'slots' | 'parameterCount' | 'allowsSpareParameters'>,
  binding: Binding,
): Parameters {
  const { parameters } = binding;
  const { slots, parameterCount } = plan;
  if (!slots) return parameters;
  const given = Array.isArray(parameters) ? parameters.length : 0;
  const fits = given === parameterCount || (given > parameterCount && plan.allowsSpareParameters);
  if (!fits && !(namedValues(parameters) && slots.some((slot) => typeof slot === 'object' && 'name' in slot))) {
    throw new DataGuardError(
      'INVALID_PARAMETERS',
      `The statement has ${parameterCount} placeholders but ${given} values. Pass an array with one value for each.`,
    );
  }
  return slots.map((slot) => {
    if (typeof slot === 'number') return (parameters as readonly unknown[])[slot];
    if (slot instanceof Verbatim) return slot;
    return 'bind' in slot ? slot.bind(binding) : parameterValue(parameters, slot);
  });
}

const isList = (values: Parameters): values is readonly unknown[] => Array.isArray(values);

/** A statement that is past the limit by itself is left to the database, which may have been built with a higher one. */
function refuseTooMany({ catalog, parameterCount, addsParameters }: Plan, count: number): void {
  const { maxParameters } = catalog.dialect;
  if (count <= maxParameters || (parameterCount > maxParameters && !addsParameters)) return;
  throw new DataGuardError(
    'SQL_TOO_COMPLEX',
    `With the guard's own values the statement has ${count} parameters, and the database takes ${maxParameters}. ` +
      `Split it, so that each part has at least ${count - maxParameters} fewer.`,
  );
}

export function bind(plan: Plan, binding: Binding): Parameters {
  const values = valuesFor(plan, binding);
  for (const check of plan.checks) check(binding);
  if (!isList(values)) return values;
  refuseTooMany(plan, values.length);
  const { placeholders, backslashEscapes } = plan.catalog.dialect;
  if (placeholders !== 'client' || backslashEscapes) return values;
  return values.map((value, at) => {
    const slot = plan.slots?.[at];
    return plan.addsParameters || (typeof slot === 'object' && 'bind' in slot) ? withoutEscapes(value) : value;
  });
}
