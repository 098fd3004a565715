import fc from 'fast-check';
import { loadModule, parseSync } from 'libpg-query';
import { beforeAll, describe, expect, it } from 'vitest';
import { MYSQL, POSTGRES, SQLITE } from '../../lib/sql/dialect';
import { fold } from '../../lib/sql/names';
import { parse } from '../../lib/sql/parse';
import { statements } from '../differential/generator';
import { casesFor } from '../support/cases';
import { corpus, corpusFolder } from '../support/corpus';
import { mutations } from '../support/mutations';
import { isLong, isQuick, seed } from '../support/scale';

const DIALECTS = { postgres: POSTGRES, mariadb: MYSQL, sqlite: SQLITE };
const numRuns = isLong ? 100_000 : isQuick ? 300 : 3000;
const generated = (dialect) => fc.sample(statements(dialect), { seed, numRuns }).map(({ sql }) => sql);

function relationsIn(node) {
  if (typeof node !== 'object' || node === null) return [];
  // The source of `(a, b) = (SELECT ..)` is repeated for each column.
  if (node.MultiAssignRef?.colno > 1) return [];
  const inner = Object.entries(node).flatMap(([key, value]) =>
    key === 'lockedRels' || key === 'intoClause' ? [] : relationsIn(value),
  );
  return node.relname ? [[node.schemaname, node.relname].filter(Boolean).join('.'), ...inner] : inner;
}

const tablesOf = (script) =>
  script.tables.map(({ path }) =>
    path
      .slice(-2)
      .map((name) => fold(name, POSTGRES.tableCase))
      .join('.'),
  );

/** The statements whose tables differ from those that PostgreSQL's own parser finds. */
function disagreements(sqls, mustUnderstand) {
  return sqls.filter((sql) => {
    const script = parse(sql, POSTGRES);
    let expected;
    try {
      expected = relationsIn(parseSync(sql));
    } catch {
      return false;
    }
    return script.obstacle || script.hazard
      ? mustUnderstand
      : tablesOf(script).sort().join() !== expected.sort().join();
  });
}

beforeAll(() => loadModule());

describe.runIf(corpusFolder)('the corpus', () => {
  it.each(Object.keys(DIALECTS))('of %s is understood', (name) => {
    const scripts = corpus(name).map((sql) => parse(sql, DIALECTS[name]));
    expect(scripts.length).toBeGreaterThan(500);
    expect(scripts.filter(({ obstacle, hazard }) => obstacle ?? hazard).map(({ sql }) => sql)).toEqual([]);
  });

  it('has the tables that libpg-query finds', () => expect(disagreements(corpus('postgres'), true)).toEqual([]));
});

it('finds the tables that libpg-query finds, in generated SQL', { timeout: 600_000 }, () => {
  expect(disagreements(generated('postgres'), true).slice(0, 3)).toEqual([]);
});

it('finds those tables in mutated SQL too, or says that it does not understand', { timeout: 600_000 }, () => {
  const originals = [
    ...casesFor({ dialect: 'postgres', name: '' }).map(({ sql }) => sql),
    ...generated('postgres').slice(0, 200),
  ];
  const mutated = fc.sample(mutations(originals), { seed, numRuns: numRuns * 3 }).filter((sql) => !sql.includes('\0'));
  expect(disagreements(mutated, false).slice(0, 3)).toEqual([]);
});
