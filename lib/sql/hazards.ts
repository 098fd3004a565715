import type { Lexed } from './lexer';
import type { Statement } from './structure';
import { textOf } from './token';

/** PostgreSQL functions that take SQL, or a table's name, as text. */
const RUN_SQL =
  /^"?((query|table|cursor|schema|database)_to_xml\w*|dblink\w*|ts_stat|ts_rewrite|crosstab\d?|connectby)"?$/i;
const NAMES_A_HAZARD = /_to_xml|dblink|ts_stat|ts_rewrite|crosstab|connectby|set_config|uescape/i;
/** Settings that change which table a name means, or where a string ends. */
const PARSER_SETTINGS = /search_path|sql_mode|standard_conforming_strings|^SET\s+((SESSION|LOCAL)\s+)?SCHEMA\b/i;
const RUN_CODE = new Set(['CALL', 'EXECUTE', 'ATOMIC']);
const DROP_MANY = new Set(['DATABASE', 'SCHEMA', 'OWNED']);

function hazardInCalls(text: Lexed): string | undefined {
  const { sql, tokens } = text;
  if (!NAMES_A_HAZARD.test(sql)) return undefined;
  for (let at = 0; at < tokens.length - 1; at++) {
    if (tokens[at].key === 'UESCAPE') return 'UESCAPE can disguise a table name';
    if (tokens[at + 1].key !== '(') continue;
    const name = sql.slice(tokens[at].start, tokens[at].end);
    if (RUN_SQL.test(name)) return `${name}() runs SQL of its own`;
    if (/^"?set_config"?$/i.test(name) && PARSER_SETTINGS.test(textOf(text, { from: at, to: at + 3 }))) {
      return 'it changes how the connection reads later statements';
    }
  }
  return undefined;
}

function hazardInStatement(text: Lexed, { span }: Statement, understood: boolean): string | undefined {
  const { tokens } = text;
  const verb = tokens[span.from].key;
  if (verb === 'USE' || (verb === 'SET' && PARSER_SETTINGS.test(textOf(text, span)))) {
    return 'it changes how the connection reads later statements';
  }
  if (verb === 'DO' || verb === 'PREPARE') return `${verb} runs SQL of its own`;
  const cascades = (verb === 'TRUNCATE' || verb === 'DROP') && tokens[span.to - 1].key === 'CASCADE';
  if (cascades || (verb === 'DROP' && DROP_MANY.has(tokens[span.from + 1].key))) {
    return 'it reaches tables that it does not name';
  }
  const runner = understood ? undefined : tokens.slice(span.from, span.to).find(({ key }) => RUN_CODE.has(key));
  return runner && `${runner.key} runs SQL of its own`;
}

/** Why the text could read or change tables that it does not name, if it could. */
export function findHazard(text: Lexed, statements: readonly Statement[], understood: boolean): string | undefined {
  if (text.hasExecutableComment) return 'it holds an executable comment';
  for (const statement of statements) {
    const hazard = hazardInStatement(text, statement, understood);
    if (hazard) return hazard;
  }
  return hazardInCalls(text);
}
