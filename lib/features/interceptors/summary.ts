import type { Catalog } from '../../catalog/catalog';
import type { Facts } from '../../pipeline/facts';
import { readSql } from '../../pipeline/plan';
import type { Statement } from '../../pipeline/statement';
import type { Dialect } from '../../sql/dialect';
import { fold, type Path } from '../../sql/names';
import { nameAt } from '../../sql/operands';
import { possiblePaths } from '../../sql/quoting';
import type { Script, StatementKind } from '../../sql/structure';
import { DataGuardError } from '../../support/data-guard.error';
import type { InterceptedQuery } from './interceptors.api';

type Summary = Pick<InterceptedQuery, 'kind' | 'tables'>;

const GRAVEST_FIRST = ['ddl', 'truncate', 'delete', 'update', 'insert', 'other', 'select'] as const;
const MARKS_TABLE = new Set(['TABLE', 'VIEW', 'MERGE']);
const BEFORE_NAME = new Set(['IF', 'NOT', 'EXISTS', 'ONLY', 'INTO']);
const WORD = /[\p{L}_][\p{L}\p{N}_$]*/gu;

/** The names that a keyword marks as tables. Those need not exist yet. */
function declaredIn(script: Script): Path[] {
  const { tokens } = script;
  return tokens.flatMap(({ key }, from) => {
    // MySQL has ENGINE = MERGE and ALGORITHM = MERGE.
    if (!MARKS_TABLE.has(key) || tokens[from - 1]?.key === '=') return [];
    let at = from + 1;
    while (BEFORE_NAME.has(tokens[at].key)) at++;
    while (tokens[at + 1]?.key === '.') at += 2;
    const name = at < tokens.length ? nameAt(script, at) : undefined;
    return name ? [[name]] : [];
  });
}

/** Where the parser lists no tables, any name that is a table's counts. Code may have it inside a string. */
function unlistedIn(script: Script, catalog: Catalog): Path[] {
  const { statements, tokens, obstacle, hazard, sql } = script;
  // A reading of the catalog would replace what MySQL's GET DIAGNOSTICS asks about.
  if (statements.length === 1 && tokens[0].key === 'GET') return [];
  const isDdl = statements.some(({ kind }) => kind === 'ddl');
  if (!obstacle && !hazard && !isDdl && !statements.some(({ span }) => tokens[span.from].key === 'LOCK')) return [];
  const words = [...new Set(hazard ? sql.match(WORD) : [])];
  const inStrings = words.flatMap((text): Path[] => [[{ text, quoted: false }], [{ text, quoted: true }]]);
  const existing = [...possiblePaths(script, script.dialect), ...inStrings].filter((path) => catalog.find(path));
  return [...existing, ...declaredIn(script)];
}

/** The text with the names that the client would put in. If it cannot be told, the guards refuse it later. */
function textOf(statement: Statement): string {
  try {
    return statement.channel.normalise(statement).sql;
  } catch (error) {
    if (error instanceof DataGuardError) return statement.sql;
    throw error;
  }
}

const listsAll = ({ isSingle, writes, understood, kind }: Facts): boolean =>
  isSingle && understood && writes !== undefined && kind !== 'other';

const gravestOf = (kinds: readonly StatementKind[]): Summary['kind'] =>
  GRAVEST_FIRST.find((kind) => kinds.includes(kind)) ?? 'other';

/** Only a database that ignores case keeps a spelling that the text does not tell. */
const ignoresCase = ({ tableCase }: Dialect): boolean =>
  tableCase === 'insensitive' || tableCase === 'asciiInsensitive';

function namesOf(paths: readonly Path[], dialect: Dialect, catalog?: Catalog): string[] {
  const names = paths.flatMap((path) => {
    const name = path[path.length - 1];
    return [ignoresCase(dialect) ? (catalog?.find(path)?.name ?? name.text) : fold(name, dialect.tableCase), name.text];
  });
  return [...new Set(names)];
}

/** What a statement does, and to which tables. Where it can, it asks no catalog, which may need a connection. */
export function summaryOf(statement: Statement): Summary | Promise<Summary> {
  const { call, channel } = statement;
  const sql = textOf(statement);
  const facts = call.runner.facts(sql, channel.dialect);
  const plainly = (catalog?: Catalog): Summary => ({
    kind: gravestOf([facts.kind]),
    tables: namesOf(facts.tables, channel.dialect, catalog),
  });
  if (listsAll(facts)) return ignoresCase(channel.dialect) ? channel.catalog.consult(plainly) : plainly();
  return channel.catalog.consult((catalog) => {
    const script = readSql(sql, catalog.dialect);
    const paths = [...facts.tables, ...unlistedIn(script, catalog)];
    return {
      kind: gravestOf(script.statements.map(({ kind }) => kind)),
      tables: namesOf(paths, catalog.dialect, catalog),
    };
  });
}
