import { isDate, isSet } from 'node:util/types';
import { withinLimits } from '../../pipeline/plan';
import type { SqlAndParameters } from '../../pipeline/result';
import type { Dialect } from '../../sql/dialect';
import { SqlNotUnderstood } from '../../sql/failures';
import { lex } from '../../sql/lexer';
import { quoteName } from '../../sql/names';
import type { Token } from '../../sql/token';
import { DataGuardError } from '../../support/data-guard.error';

const isObject = (value: unknown): value is object =>
  typeof value === 'object' && value !== null && !isDate(value) && !ArrayBuffer.isView(value);

const isList = (value: unknown): value is Iterable<unknown> => Array.isArray(value) || isSet(value);

const isRawSql = (value: unknown): value is { toSqlString(): unknown } =>
  isObject(value) && typeof (value as { toSqlString?: unknown }).toSqlString === 'function';

function isPlainList(value: unknown): boolean {
  return isList(value) && [...value].every((item) => !isObject(item) || isPlainList(item));
}

function nameSql(value: unknown, dialect: Dialect): string {
  if (Array.isArray(value)) return value.map((item) => nameSql(item, dialect)).join(', ');
  return String(value)
    .split('.')
    .map((name) => quoteName(name, dialect))
    .join('.');
}

function uncheckable(): DataGuardError {
  return new DataGuardError(
    'INVALID_PARAMETERS',
    'A parameter is an object that mysql2 would turn into SQL, which cannot be checked. Write the SQL out, with plain values.',
  );
}

/** What mysql2 would write for a value, with a `?` for each plain one. */
function valueSql(value: unknown, values: unknown[], stringifiesObjects: boolean): string {
  if (isList(value)) {
    const each = (item: unknown): string => valueSql(item, values, stringifiesObjects);
    return [...value].map((item) => (isList(item) ? `(${each(item)})` : each(item))).join(', ');
  }
  if (isRawSql(value)) return String(value.toSqlString());
  if (isObject(value) && !stringifiesObjects) throw uncheckable();
  values.push(value);
  return '?';
}

function tokensOf(sql: string, dialect: Dialect): readonly Token[] {
  try {
    return withinLimits(() => lex(sql, dialect)).tokens;
  } catch (error) {
    // The parser meets the same obstacle, and refuses the text.
    if (error instanceof SqlNotUnderstood) return [];
    throw error;
  }
}

/** mysql2 writes names for `??` and whole rows for arrays. This does so first, so that the guards see them. */
export function expandPlaceholders(
  statement: SqlAndParameters,
  dialect: Dialect,
  stringifiesObjects: boolean,
): SqlAndParameters {
  const { sql, parameters } = statement;
  if (parameters === undefined || parameters === null) return statement;
  if (!Array.isArray(parameters)) {
    if (!isObject(parameters))
      return expandPlaceholders({ sql, parameters: [parameters] }, dialect, stringifiesObjects);
    if (Object.values(parameters).some((value) => isObject(value) && !isPlainList(value))) throw uncheckable();
    if (!tokensOf(sql, dialect).some((token) => token.type === 'parameter' && sql[token.start] === '?'))
      return statement;
    throw new DataGuardError(
      'INVALID_PARAMETERS',
      'The statement has ? placeholders, so its parameters must be an array.',
    );
  }
  const given = parameters as readonly unknown[];
  const mayWriteRows = given.some(isObject) && /\b(INSERT|REPLACE)\b/i.test(sql);
  const needsExpanding = (value: unknown): boolean => isObject(value) && (mayWriteRows || !isPlainList(value));
  if (!sql.includes('??') && !given.some(needsExpanding)) return statement;

  const values: unknown[] = [];
  let expanded = '';
  let offset = 0;
  for (const { type, start, end, link } of tokensOf(sql, dialect)) {
    if (type !== 'parameter' || sql[start] !== '?' || link >= given.length) continue;
    const text = end - start === 2 ? nameSql(given[link], dialect) : valueSql(given[link], values, stringifiesObjects);
    expanded += sql.slice(offset, start) + text;
    offset = end;
  }
  return offset === 0 ? statement : { sql: expanded + sql.slice(offset), parameters: values };
}
