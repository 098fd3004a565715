import { isAmong } from '../../catalog/values';
import type { Value } from '../../pipeline/guard';
import { joinParts } from '../../sql/edits';
import { textOf } from '../../sql/token';
import { DataGuardError } from '../../support/data-guard.error';
import type { Cell } from './cell';
import type { Rewrite } from './rewrite';
import { isFilled, type OnChange, type Stamp, type TableRule } from './row-filter';

export function violationOf(rule: TableRule): () => DataGuardError {
  return (
    rule.violation ?? (() => new DataGuardError('UNSAFE_STATEMENT', `The write breaks the ${rule.policy} policy.`))
  );
}

const bare = (sql: string): string => sql.replace(/^\((.*)\)$/s, '$1').replace(/^'(.*)'$/s, '$1');

/** SQLite has no DEFAULT in VALUES, so TypeORM writes out the column's default for a property that is not set. */
function isUnset({ script, call, dialect }: Rewrite, cell: Cell, { column, keepsNull }: Stamp): boolean {
  const { operand, span } = cell;
  if (cell.isChanged && column.identity) return false;
  const mayBeInlined = dialect.inlinesDefaults && call.purpose.isBuiltWrite === true;
  if (operand.type === 'default') return true;
  if (operand.type === 'literal' && operand.value === null) return !keepsNull || mayBeInlined;
  return (
    mayBeInlined && !!span && column.fallback !== undefined && bare(textOf(script, span)) === bare(column.fallback)
  );
}

function checkAccepted(rewrite: Rewrite, given: Value, stamp: Stamp, rule: TableRule, nullIsUnset: boolean): void {
  rewrite.checks.push((binding) => {
    const value = given(binding);
    if (nullIsUnset && (value === null || value === undefined)) return;
    if (!isAmong(stamp.column, value, stamp.accepted ?? [stamp.value(binding)])) throw violationOf(rule)();
  });
}

export function stampInsert(rewrite: Rewrite, cell: Cell, stamp: Stamp, rule: TableRule): void {
  const { column, value } = stamp;
  const own = rewrite.bound(column, value);
  const given = cell.known;
  if (stamp.sql) return cell.set(rewrite.typed(column, [stamp.sql]));
  if (stamp.onInsert === 'overwrite' || isUnset(rewrite, cell, stamp)) return cell.set(own, value);
  if (stamp.onInsert === 'fill') {
    if (cell.operand.type !== 'parameter' || !given) return;
    const filled: Value = (binding) => (isFilled(stamp, given(binding)) ? value(binding) : given(binding));
    return cell.set(rewrite.bound(column, filled), filled);
  }
  if (given) {
    checkAccepted(rewrite, given, stamp, rule, true);
    return cell.set(own, value);
  }
  const accepted = rewrite.once(stamp, () =>
    joinParts(stamp.accepted?.map((id) => rewrite.bound(column, () => id)) ?? [own], ', '),
  );
  const condition = ['COALESCE(', ...rewrite.typed(column, cell.sql), ', ', ...own, ') IN (', ...accepted, ')'];
  cell.set(rewrite.orAbort(condition, own, violationOf(rule)));
}

/** `current` is SQL for the column as the row has it now. */
export function stampChange(
  rewrite: Rewrite,
  cell: Cell,
  stamp: Stamp,
  rule: TableRule,
  mode: Exclude<OnChange, 'free'>,
  current: string,
): void {
  const { column, value } = stamp;
  const own = rewrite.bound(column, value);
  if (mode === 'overwrite') return stamp.sql ? cell.set(rewrite.typed(column, [stamp.sql])) : cell.set(own, value);
  cell.isRestored = mode === 'restore';
  if (cell.isRestored) return cell.set([current]);
  if (cell.isDefault) throw violationOf(rule)();
  if (cell.known) checkAccepted(rewrite, cell.known, stamp, rule, false);
  if (cell.known && mode === 'verify') return cell.set(own, value);
  const condition = ['(', ...rewrite.typed(column, cell.sql), `) IN (${current}, `, ...own, ')'];
  cell.set(rewrite.orAbort(condition, [current], violationOf(rule)));
}
