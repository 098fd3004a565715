import { nameAt } from '../../sql/operands';
import type { Script, Statement } from '../../sql/structure';

const WRITING_FUNCTION =
  /^(nextval|setval|pg_notify|lowrite|lo_(creat|create|import|export|unlink|put|from_bytea|truncate|truncate64))$/i;
const ONLY_LOOK = new Set('SHOW EXPLAIN DESCRIBE DESC DECLARE FETCH MOVE CLOSE LISTEN UNLISTEN UNLOCK'.split(' '));
/** With one of these, MySQL's SET reaches beyond the connection. */
const BEYOND_SESSION = /^(@@)?(GLOBAL|PERSIST|PERSIST_ONLY|PASSWORD|RESOURCE)\b/i;
/** TypeORM sets the last for a transaction's isolation level. */
const HARMLESS_PRAGMA = /_(x?info|list|check)$|^read_uncommitted$/i;
/** Without a value, any other only tells its setting. */
const ACTING_PRAGMA = /^(optimize|wal_checkpoint|incremental_vacuum)$/i;

function isReadingPragma(script: Script, { span: { from, to } }: Statement): boolean {
  const at = script.tokens[from + 2].key === '.' ? from + 3 : from + 1;
  const name = nameAt(script, at)?.text;
  return name !== undefined && (HARMLESS_PRAGMA.test(name) || (at === to - 1 && !ACTING_PRAGMA.test(name)));
}

/** For a statement that is no query and no write: whether it is known to leave all as it is, but for its connection. */
function onlyLooks(script: Script, statement: Statement): boolean {
  const { sql, dialect } = script;
  const tokens = script.tokens.slice(statement.span.from, statement.span.to);
  const [verb, second] = tokens.map(({ key }) => key);
  if (tokens.some(({ key }) => key === 'INTO')) return false;
  if (verb === 'PRAGMA') return isReadingPragma(script, statement);
  if (verb === 'RESET') return dialect.postgresGrammar;
  // MariaDB's form of EXPLAIN ANALYZE. Any other stores statistics.
  if (verb === 'ANALYZE') return script.blocks.length > 0 && ['SELECT', 'WITH', 'FORMAT'].includes(second);
  if (verb !== 'SET') return ONLY_LOOK.has(verb);
  return second !== 'DEFAULT' && !tokens.some(({ start, end }) => BEYOND_SESSION.test(sql.slice(start, end)));
}

function writingCallIn(script: Script): string | undefined {
  const { tokens } = script;
  for (let at = 0; at < tokens.length - 2; at++) {
    const [next, third] = [tokens[at + 1].key, tokens[at + 2].key];
    if (tokens[at].key === 'NEXT' && next === 'VALUE' && third === 'FOR') return 'NEXT VALUE FOR';
    const name = next === '(' ? nameAt(script, at)?.text : undefined;
    if (name !== undefined && WRITING_FUNCTION.test(name)) return `${name}()`;
  }
  return undefined;
}

/** How the text may change something besides the rows that its INSERT, UPDATE, DELETE and TRUNCATE name. */
export function sideEffectOf(script: Script): string | undefined {
  const { statements, tokens, obstacle, hazard } = script;
  const other = statements.find((each) => each.kind === 'ddl' || (each.kind === 'other' && !onlyLooks(script, each)));
  if (other && (other.kind === 'ddl' || !obstacle)) return `its ${tokens[other.span.from].key} changes the database`;
  if (hazard) return hazard;
  if (obstacle) return `it is not understood (${obstacle}), and so may write`;
  const call = writingCallIn(script);
  return call && `${call} changes the database`;
}
