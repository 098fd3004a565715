import type { Column, Table } from '../../catalog/table';
import { blocksAt, isKeyword, type Reference, referencesIn, scopesAt } from '../../sql/references';
import type { Script } from '../../sql/structure';
import { DataGuardError } from '../../support/data-guard.error';
import { uncheckable } from '../row-filter/parts';
import { type Rewrite, unsafe } from '../row-filter/rewrite';
import { type Demand, mayBeDrawn } from '../row-filter/row-condition';
import { BEFORE_CONDITION, filterOf, readCondition, type Substitute } from './condition';
import type { CustomPolicy } from './policies.api';

export const WRITTEN_ROW = 'data_guard_written';

export const breaks =
  ({ name }: CustomPolicy, table: Table) =>
  (): DataGuardError =>
    new DataGuardError(
      'PERMISSION_DENIED',
      `A write would leave a row of "${table.name}" that the policy "${name}" hides from the caller, so nothing was written.`,
    );

/** The column of the written row that a name means, if any. Throws for another use of that row. */
function columnAt(
  rewrite: Rewrite,
  policy: CustomPolicy,
  table: Table,
  script: Script,
  reference: Reference,
): Column | undefined {
  const { name, qualifiers } = reference;
  const column = name && rewrite.catalog.column(table, name);
  const isOfRow = (qualifiers.at(-1) ?? name)?.text === WRITTEN_ROW;
  if (isOfRow && column) return column;
  const mayBeOfRow =
    column &&
    qualifiers.length === 0 &&
    !isKeyword(script, reference) &&
    !scopesAt(script, name.at).some((leaves) => leaves.some((leaf) => rewrite.hasColumn(leaf, name)));
  if (!isOfRow && !mayBeOfRow) return undefined;
  throw unsafe(
    table,
    `the policy "${policy.name}" cannot be checked on a written row`,
    'Put the name that where() is given in front of each column',
  );
}

/** The policy's condition on `WRITTEN_ROW`, with the written values in the places of the row's columns. */
export function demandOf(rewrite: Rewrite, policy: CustomPolicy, condition: string, table: Table): Demand {
  const { dialect } = rewrite;
  const script = readCondition(condition, dialect);
  const { tokens } = script;
  const places = referencesIn(script, { from: 3, to: tokens.length - 1 }).flatMap((reference) => {
    const column = columnAt(rewrite, policy, table, script, reference);
    const { from, to } = reference.span;
    const [start, end] = [tokens[from].start, tokens[to - 1].end].map((at) => at - BEFORE_CONDITION.length);
    return column
      ? { column, start, end, isNested: Boolean(script.obstacle) || blocksAt(script, from).length > 1 }
      : [];
  });
  const [filter, error] = [filterOf(policy, condition, dialect), breaks(policy, table)];
  // A condition that reads no column still needs a cell to stand in.
  const plain = table.columns.filter((each) => each.expression === undefined && !mayBeDrawn(rewrite, table, each));
  if (places.length + plain.length === 0)
    throw uncheckable(table, table.columns[0], 'the database would draw its value');
  return {
    columns: places.length > 0 ? [...new Set(places.map(({ column }) => column))] : plain.slice(0, 1),
    judge(row) {
      const substitutes = places.map(({ column, start, end, isNested }): Substitute => {
        const value = row(column);
        if (!value) throw uncheckable(table, column, 'the database would draw its value');
        if (value.isOpen && isNested)
          throw uncheckable(table, column, `the policy "${policy.name}" reads it in a subquery`);
        return { start, end, sql: ['(', ...value.sql, ')'] };
      });
      return { holds: filter(substitutes), error };
    },
  };
}
