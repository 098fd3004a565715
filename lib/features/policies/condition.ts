import type { Binding, Lookup, Sql } from '../../pipeline/guard';
import { readSql } from '../../pipeline/plan';
import type { Dialect } from '../../sql/dialect';
import { mayCallRoutine } from '../../sql/effects';
import { lex } from '../../sql/lexer';
import type { Script } from '../../sql/structure';
import { DataGuardError } from '../../support/data-guard.error';
import { contextOf } from '../guard-context';
import type { CustomPolicy } from './policies.api';

export const BEFORE_CONDITION = 'SELECT 1 WHERE (';

export const readCondition = (condition: string, dialect: Dialect): Script =>
  readSql(`${BEFORE_CONDITION}${condition}\n)`, dialect);

/** What a condition reads besides the row. */
export function lookupsIn(condition: string, dialect: Dialect): Lookup[] {
  const script = readCondition(condition, dialect);
  const named = script.tables.filter(({ isCte, mayBeTable }) => !isCte || mayBeTable).map(({ path }) => path);
  return (script.obstacle ?? script.hazard ?? mayCallRoutine(script)) ? [...named, 'unknown'] : named;
}

/** Part of a condition's text, and what takes its place. */
export interface Substitute {
  readonly start: number;
  readonly end: number;
  readonly sql: Sql;
}

/** Gives the condition with its values bound, and with any substitutes. */
export function filterOf(
  policy: CustomPolicy,
  condition: string,
  dialect: Dialect,
): (substitutes?: readonly Substitute[]) => Sql {
  const { sql, tokens } = lex(condition, dialect);
  const marks = tokens.filter(({ start, end }) => sql.slice(start, end) === '?');
  const known = new WeakMap<Binding, readonly unknown[]>();
  const valuesOf = (binding: Binding): readonly unknown[] => {
    const values = known.get(binding) ?? policy.values(contextOf(binding.call));
    known.set(binding, values);
    if (values.length === marks.length && !values.includes(undefined)) return values;
    throw new DataGuardError(
      'PRINCIPAL_INVALID',
      `Policy "${policy.name}" needs ${marks.length} values, none undefined, and its values() did not give them for this call.`,
    );
  };
  const bound = marks.map(({ start, end }, position): Substitute => ({
    start,
    end,
    sql: [{ bind: (binding) => valuesOf(binding)[position] }],
  }));
  return (substitutes = []) => {
    const parts: Sql = ['('];
    let at = 0;
    for (const each of [...bound, ...substitutes].sort((a, b) => a.start - b.start)) {
      parts.push(sql.slice(at, each.start), ...each.sql);
      at = each.end;
    }
    // Up to the last token, since a trailing line comment would swallow the bracket.
    return [...parts, sql.slice(at, tokens.at(-2)?.end), ')'];
  };
}
