import { perScript } from './lookups';
import type {
  DerivedTable,
  Join,
  Name,
  Query,
  Script,
  Select,
  SelectItem,
  FromItem,
  TableRef,
  Values,
} from './structure';

export function tableName(ref: TableRef): Name {
  return ref.path[ref.path.length - 1];
}

/** The name by which the rest of the statement knows a table. */
export function exposedName(ref: TableRef): Name {
  return ref.alias ?? tableName(ref);
}

/** A `*` without a table's name before it. */
export const isBareStar = ({ isStar, value }: SelectItem): boolean => isStar && value.to - value.from === 1;

/** PostgreSQL's `ONLY t`. */
export function isOnly({ tokens }: Script, { span, path }: TableRef): boolean {
  return path[0].at > span.from && tokens[span.from].key === 'ONLY';
}

/** The tables that an INSERT or an UPDATE gives values. */
export const assignedTablesOf = perScript(
  ({ blocks }) =>
    new Set(
      blocks.flatMap((block) =>
        block.type === 'insert' ? [block.from] : block.type === 'update' ? block.targets : [],
      ),
    ),
);

function flatten(source: FromItem | undefined, into: FromItem[]): FromItem[] {
  if (!source) return into;
  if (source.type === 'join') flatten(source.right, flatten(source.left, into));
  else if (source.type === 'bracketed') flatten(source.inner, into);
  into.push(source);
  return into;
}

export function leavesOf(source: FromItem | undefined): (TableRef | DerivedTable)[] {
  return flatten(source, []).filter((node) => node.type === 'table' || node.type === 'derived');
}

export function tablesOf(source: FromItem | undefined): TableRef[] {
  return flatten(source, []).filter((node) => node.type === 'table');
}

export function joinsOf(source: FromItem | undefined): Join[] {
  return flatten(source, []).filter((node) => node.type === 'join');
}

/** Every SELECT and VALUES that feeds the query's result. */
export function branchesOf(query: Query): (Select | Values)[] {
  return query.terms.flatMap((term) => (term.type === 'query' ? branchesOf(term) : [term]));
}

/** The query without brackets that add nothing. */
export function innermost(query: Query): Query {
  const [term] = query.terms;
  const addsNothing = query.terms.length === 1 && !query.orderBy && !query.window;
  return addsNothing && term.type === 'query' ? innermost(term) : query;
}

export function soleSelect({ terms }: Query): Select | undefined {
  return terms.length === 1 && terms[0].type === 'select' ? terms[0] : undefined;
}
