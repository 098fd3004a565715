import { groupBy, nesting, oncePer, perScript } from './lookups';
import { fold } from './names';
import { nameAt } from './operands';
import { leavesOf, soleSelect, innermost, tableName } from './sources';
import type { DerivedTable, Name, Script, Select, FromItem, TableRef, Write } from './structure';
import type { Span } from './token';

export type Leaf = TableRef | DerivedTable;

/** A name in an expression with those before it, as in `c`, `t.c`, `schema.t.c` and `t.*`. */
export interface Reference {
  readonly span: Span;
  readonly qualifiers: readonly Name[];
  /** Missing for `*`. */
  readonly name?: Name;
}

/** What follows these is a label, a type, a collation or a character set. */
const BEFORE_OTHER_NAMES = new Set(['AS', '::', 'COLLATE', 'USING', '.']);

export const holds = ({ from, to }: Span, at: number): boolean => from <= at && at < to;

const startsOfPaths = perScript(({ tables }) => new Set(tables.map((ref) => ref.path[0].at)));

/** The names in the span that may be columns or rows. Keywords are among them, as only the database can tell those. */
export function referencesIn(script: Script, { from, to }: Span): Reference[] {
  const { tokens } = script;
  const references: Reference[] = [];
  const inPaths = startsOfPaths(script);
  for (let at = from; at < to; at++) {
    const start = at;
    let name = nameAt(script, at);
    if (!name) continue;
    const qualifiers: Name[] = [];
    for (; name && tokens[at + 1].key === '.' && at + 2 < to; name = nameAt(script, (at += 2))) qualifiers.push(name);
    const isCall = tokens[at + 1].key === '(' && name?.quoted === false;
    const isOther = qualifiers.length === 0 && BEFORE_OTHER_NAMES.has(tokens[start - 1]?.key);
    if (!isCall && !isOther && !inPaths.has(start))
      references.push({ span: { from: start, to: at + 1 }, qualifiers, name });
  }
  return references;
}

/** Whether a bare word stands where only a keyword can, as in `INTERVAL 1 day` and `EXTRACT(year FROM ..)`. */
export function isKeyword({ tokens }: Script, { span: { from, to } }: Reference): boolean {
  if (to - from > 1 || from === 0 || tokens[from].type !== 'word') return false;
  const before = tokens[from - 1];
  if (before.type !== 'word' && before.type !== 'symbol') return true;
  const earlier = tokens[from - 2]?.key;
  return (
    before.key === ')' ||
    (before.key === '(' ? earlier === 'EXTRACT' : before.type === 'word' && earlier === 'INTERVAL')
  );
}

export function nameOf(leaf: Leaf): Name | undefined {
  return leaf.alias ?? (leaf.type === 'table' ? tableName(leaf) : undefined);
}

type Block = Select | Write;

const blocksAround = perScript(({ blocks }) => nesting(blocks));

/** The blocks that a token is inside, from the innermost outwards. */
export const blocksAt = (script: Script, at: number): Block[] => blocksAround(script)(at);

const leavesByName = oncePer((source: FromItem) =>
  groupBy(leavesOf(source), (leaf) => nameOf(leaf)?.text.toLowerCase()),
);

/** The tables of a FROM that have this name, in whatever case. */
export const leavesCalled = (source: FromItem | undefined, { text }: Name): readonly Leaf[] =>
  (source && leavesByName(source).get(text.toLowerCase())) ?? [];

function leavesAt(block: Block, at: number, among: (source: FromItem | undefined) => readonly Leaf[]): Leaf[] {
  const leaves = among(block.from).filter(
    (leaf) => leaf.type === 'table' || !leaf.query || !holds(leaf.query.span, at),
  );
  if (block.type !== 'insert' || block.source.type !== 'query') return leaves;
  if (holds(block.source.span, at)) return [];
  // ON DUPLICATE KEY sees the tables of the SELECT too.
  const seesSource = block.conflicts.some(({ takesWhere, assignments }) => !takesWhere && holds(assignments.span, at));
  return seesSource ? [...leaves, ...among(soleSelect(innermost(block.source))?.from)] : leaves;
}

/** The tables that are in sight at a token, by scope, from the innermost outwards. */
export function scopesAt(script: Script, at: number): Leaf[][] {
  return blocksAt(script, at).map((block) => leavesAt(block, at, leavesOf));
}

/** What `t` or `schema.t` means where it stands. `schemaOf` tells the schema of a table that is named without one. */
export function resolve(
  script: Script,
  path: readonly Name[],
  schemaOf?: (ref: TableRef) => string | undefined,
): Leaf | undefined {
  const { tableCase } = script.dialect;
  const [name, schema] = [path[path.length - 1], path.at(-2)];
  const isNamed = (leaf: Leaf): boolean => {
    const own = nameOf(leaf);
    if (!own || fold(own, tableCase) !== fold(name, tableCase)) return false;
    if (!schema) return true;
    // PostgreSQL alone takes no schema before an alias.
    if (leaf.type !== 'table' || leaf.isCte || (leaf.alias && script.dialect.postgresGrammar)) return false;
    const text = schemaOf?.(leaf);
    const home = leaf.path.at(-2) ?? (text === undefined ? schema : { text, quoted: true });
    return fold(home, tableCase) === fold(schema, tableCase);
  };
  return blocksAt(script, name.at)
    .flatMap((block) => leavesAt(block, name.at, (source) => leavesCalled(source, name)))
    .find(isNamed);
}
