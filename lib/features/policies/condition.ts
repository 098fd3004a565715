import type { Binding, Lookup, Sql } from '../../pipeline/guard';
import { readSql } from '../../pipeline/plan';
import type { Dialect } from '../../sql/dialect';
import { mayCallRoutine } from '../../sql/effects';
import { lex } from '../../sql/lexer';
import { DataGuardError } from '../../support/data-guard.error';
import { contextOf } from '../guard-context';
import type { CustomPolicy } from './policies.api';

/** What a condition reads besides the row. */
export function lookupsIn(condition: string, dialect: Dialect): Lookup[] {
  const script = readSql(`SELECT 1 WHERE (${condition}\n)`, dialect);
  const named = script.tables.filter(({ isCte, mayBeTable }) => !isCte || mayBeTable).map(({ path }) => path);
  return (script.obstacle ?? script.hazard ?? mayCallRoutine(script)) ? [...named, 'unknown'] : named;
}

export function filterOf(policy: CustomPolicy, condition: string, dialect: Dialect): Sql {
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
  const parts: Sql = ['('];
  let at = 0;
  marks.forEach((mark, position) => {
    parts.push(sql.slice(at, mark.start), { bind: (binding) => valuesOf(binding)[position] });
    at = mark.end;
  });
  // Up to the last token, since a trailing line comment would swallow the bracket.
  return [...parts, sql.slice(at, tokens.at(-2)?.end), ')'];
}
