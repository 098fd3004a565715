import { Closes } from '../../sql/edits';
import { fold } from '../../sql/names';
import { operandOf } from '../../sql/operands';
import { holds, isKeyword, nameOf, type Reference, referencesIn, resolve, scopesAt } from '../../sql/references';
import { innermost, leavesOf, soleSelect, tableName } from '../../sql/sources';
import type { Insert, Query, Select } from '../../sql/structure';
import { type Rewrite, unsafe } from './rewrite';
import { mayBeColumn } from './source-columns';

function readsSource(rewrite: Rewrite, insert: Insert, select: Select, reference: Reference): boolean {
  const { script, dialect } = rewrite;
  const { span, qualifiers, name } = reference;
  const isInValuesCall = script.tokens[span.from - 1].key === '(' && /^VALUES?$/.test(script.tokens[span.from - 2].key);
  if (!name || isInValuesCall || isKeyword(script, reference)) return false;
  if (qualifiers.length > 1) {
    const named = resolve(script, qualifiers, (ref) => rewrite.catalog.find(ref.path)?.schema);
    return leavesOf(select.from).some((leaf) => leaf === named);
  }
  const qualifier = qualifiers.at(-1);
  const leaf = scopesAt(script, span.from)
    .flat()
    .find((each) => {
      if (!qualifier) return mayBeColumn(rewrite, each, name);
      const own = nameOf(each);
      const isNamed = !!own && fold(own, dialect.tableCase) === fold(qualifier, dialect.tableCase);
      return isNamed && (each !== insert.from || mayBeColumn(rewrite, each, name));
    });
  return !!leaf && leavesOf(select.from).includes(leaf);
}

/** Whether one more item for this column leaves the rows of SELECT DISTINCT as they are. */
function isSelected({ script, dialect }: Rewrite, { items }: Select, { name, qualifiers }: Reference): boolean {
  const isSame = (a: Reference['name'], b: Reference['name']): boolean =>
    !a || !b || fold(a, dialect.columnCase) === fold(b, dialect.columnCase);
  return items.some(({ value, isStar }) => {
    if (isStar) return isSame(referencesIn(script, value).at(0)?.qualifiers.at(-1), qualifiers.at(-1));
    const operand = operandOf(script, value);
    return operand.type === 'column' && isSame(operand.column, name) && isSame(operand.qualifier, qualifiers.at(-1));
  });
}

/**
 * ON DUPLICATE KEY may read the tables of the SELECT, which a wrapper hides. This adds each such column to the select
 * list, points its uses at the wrapper, and returns the names that the wrapper must give them.
 */
export function carryColumns(rewrite: Rewrite, insert: Insert, source: Query, wrapper: string): string[] {
  const { script, editor } = rewrite;
  const select = soleSelect(innermost(source));
  const conflict = insert.conflicts.find(({ takesWhere }) => !takesWhere);
  if (!select || !conflict) return [];
  const { list, span } = conflict.assignments;
  const names = new Map<string, string>();
  for (const reference of referencesIn(script, span)) {
    const isValue = list.some(({ value }) => value && holds(value, reference.span.from));
    if (!isValue || !readsSource(rewrite, insert, select, reference)) continue;
    if (select.form !== 'select' || (select.distinct && !isSelected(rewrite, select, reference))) {
      const problem = 'ON DUPLICATE KEY reads a column that the source does not select';
      throw unsafe({ name: tableName(insert.from).text }, problem, 'Select from a derived table that has it');
    }
    const text = editor.nameAt(reference.span);
    const name = names.get(text) ?? `data_guard_read_${names.size + 1}`;
    if (!names.has(text)) editor.close(select.itemsEnd, Closes.list, `, ${text} AS ${name}`);
    names.set(text, name);
    editor.substitute(reference.span, `${wrapper}.${name}`);
  }
  return [...names.values()];
}
