import type { Part } from './edits';

/** SQL for the value that a column of this declared type holds once it has been given `sql`. */
export type Conversion = <V>(sql: Part<V>[], type: string) => Part<V>[];

const cast: Conversion = (sql, type) => ['CAST(', ...sql, ` AS ${type})`];

export const storedByPostgres = cast;

export const storedByMysql: Conversion = (sql, type) => {
  if (/^(tiny|small|medium|big)?int\b/.test(type))
    return cast(cast(sql, 'DECIMAL(65)'), type.includes('unsigned') ? 'UNSIGNED' : 'SIGNED');
  if (/^char\b/.test(type)) return ['RTRIM(', ...sql, ')'];
  if (/^(varchar|\w*text)\b/.test(type)) return ['CONCAT(', ...sql, ')'];
  const [name] =
    /^(decimal|datetime|date|time|binary|double|float|json|uuid)\b(\([\d,]+\))?/.exec(
      type.replace('timestamp', 'datetime'),
    ) ?? [];
  return name ? cast(sql, name) : ['(', ...sql, ')'];
};

/** An affinity converts only what loses nothing by it, where CAST converts anything. */
export const storedBySqlite: Conversion = (sql, type) => {
  const isInteger = /int/i.test(type);
  if (!isInteger && /char|clob|text/i.test(type)) return cast(sql, 'TEXT');
  if (!isInteger && /blob|^(any)?$/i.test(type)) return ['(', ...sql, ')'];
  const targets = !isInteger && /real|floa|doub/i.test(type) ? ['REAL'] : ['INTEGER', 'REAL'];
  const cases = targets.flatMap((target) => [
    ' WHEN ',
    ...cast(sql, target),
    ' = (',
    ...sql,
    ') THEN ',
    ...cast(sql, target),
  ]);
  return ['CASE', ...cases, ' ELSE ', ...sql, ' END'];
};
