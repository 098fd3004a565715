import type { Script, Statement } from './structure';
import { splitList, inside, textOf } from './token';

/** A change of the table that a name means on a connection, or of how it reads strings: until COMMIT, or for good. */
export type SessionChange = 'local' | 'lasting';

const SETTING = String.raw`\b(search_path|sql_mode|standard_conforming_strings|role|session[_\s]+authorization)\b`;
const NAMES_A_SETTING = new RegExp(String.raw`${SETTING}|^SET\s+((SESSION|LOCAL)\s+)?SCHEMA\b|^RESET\s+ALL\b`, 'i');
const MAY_CHANGE =
  /(^|;)\s*(USE|DISCARD|RESET)\b|search_path|sql_mode|set_config|\bSET\s+(ROLE|SCHEMA|SESSION|standard_)/i;

function changeInStatement(script: Script, { span }: Statement): SessionChange[] {
  const { tokens } = script;
  const verb = tokens[span.from].key;
  if (verb === 'USE' || verb === 'DISCARD') return ['lasting'];
  if (verb !== 'SET' && verb !== 'RESET') return [];
  // On MySQL one SET has many assignments, and LOCAL means the session.
  if (!script.dialect.postgresGrammar) return NAMES_A_SETTING.test(textOf(script, span)) ? ['lasting'] : [];
  const isCustom = tokens.slice(span.from, span.from + 4).some(({ key }) => key === '.');
  if (isCustom || !NAMES_A_SETTING.test(textOf(script, span))) return [];
  return [tokens[span.from + 1].key === 'LOCAL' ? 'local' : 'lasting'];
}

function changesInCalls(script: Script): SessionChange[] {
  const { sql, tokens } = script;
  return tokens.flatMap(({ start, end }, at): SessionChange[] => {
    if (tokens[at + 1]?.key !== '(' || !/^"?set_config"?$/i.test(sql.slice(start, end))) return [];
    const [name = '', , isLocal = ''] = splitList(tokens, inside(tokens, at + 1)).map((span) => textOf(script, span));
    const isOtherSetting = /^'[^'.]*\.[^']*'$/.test(name) || (/^'\w*'$/.test(name) && !NAMES_A_SETTING.test(name));
    return isOtherSetting ? [] : [/^true$/i.test(isLocal) ? 'local' : 'lasting'];
  });
}

/** A quick test on text that has not been parsed. */
export function mayChangeSession(sql: string): boolean {
  return MAY_CHANGE.test(sql);
}

export function sessionChangeOf(script: Script): SessionChange | undefined {
  const changes = script.statements.flatMap((statement) => changeInStatement(script, statement));
  if (/set_config/i.test(script.sql)) changes.push(...changesInCalls(script));
  // Code inside a string or a comment.
  if (changes.length === 0 && script.hazard && /search_path|sql_mode/i.test(script.sql)) return 'lasting';
  return changes.includes('lasting') ? 'lasting' : changes[0];
}
