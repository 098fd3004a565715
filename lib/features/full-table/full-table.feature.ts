import { assignmentsTo } from '../../catalog/assignments';
import type { TableName } from '../../catalog/table';
import { section } from '../../options/schema';
import type { Feature } from '../../pipeline/feature';
import type { Check, Guard, PlanInput } from '../../pipeline/guard';
import { joinsOf, tableName, tablesOf } from '../../sql/sources';
import type { Delete, Join, TableRef, Update } from '../../sql/structure';
import { DataGuardError } from '../../support/data-guard.error';
import { isTreeUpkeep, mayBeTreeUpkeep } from '../row-filter/tree-upkeep';
import { errors } from './full-table.api';
import { connect, Judge, type Truth, verdictOf } from './truth';

const options = { blockFullTableWrites: section('on', {}) };

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

/** The usual names, for tables that no entity describes. */
const SOFT_DELETE_NAME = /^(deleted_?(at|date|on|time)|delete_?(date|time))$/i;

function refusal(what: string, remedy = 'Add a condition, or use @AllowFullTableWrite()'): DataGuardError {
  return new DataGuardError('FULL_TABLE_WRITE', `${what}. ${remedy}.`);
}

function changedTables({ catalog }: PlanInput, write: Update | Delete): readonly TableRef[] {
  if (write.type === 'delete') return write.targets;
  return write.targets.filter((ref) => assignmentsTo(ref, write, catalog).length > 0);
}

/** Whether the join can leave out rows of the target. */
function canRestrict(join: Join, target: TableRef): boolean {
  if (join.side === 'full') return false;
  return join.side === 'inner' || !tablesOf(join.side === 'left' ? join.left : join.right).includes(target);
}

/** From the text alone, so that the check needs no catalog. */
const nameOf = (target: TableRef): TableName => ({
  schema: target.path.at(-2)?.text ?? '',
  name: tableName(target).text,
});

function reachesEveryRow({ script, call }: PlanInput, write: Update | Delete, target: TableRef): Truth {
  const declared = call.mapping.softDeleteColumnsOf(nameOf(target)).map((name) => name.toLowerCase());
  const judge = new Judge(script, write.from, target, ({ text }) =>
    declared.length > 0 ? declared.includes(text.toLowerCase()) : SOFT_DELETE_NAME.test(text),
  );
  // In `UPDATE t .. FROM a JOIN b ON ..` the condition says nothing about t.
  const joins = joinsOf(write.from).filter((join) => tablesOf(join).includes(target) && canRestrict(join, target));
  if (joins.some((join) => join.matchesByName)) return undefined;
  const conditions = [write.where, ...joins.map((join) => join.on)].filter((span) => span !== undefined);
  return connect(
    conditions.map((span) => judge.truthOf(span)),
    false,
  );
}

/** Refuses writes whose own condition, before any filter, lets every row through. */
const guard: Guard = {
  planKey(call) {
    if (call.rules.allowFullTableWrite) return '';
    return mayBeTreeUpkeep(call) ? 'Ft' : 'F';
  },

  mustRead: () => true,

  plan(input) {
    const { script, call } = input;
    for (const { kind } of script.statements) {
      if (kind === 'truncate') {
        const tables = script.truncated.map((ref) => `"${tableName(ref).text}"`).join(', ');
        throw refusal(
          `TRUNCATE would remove every row of ${tables || 'its tables'}`,
          'Use DELETE, with a condition or under @AllowFullTableWrite()',
        );
      }
      if (script.obstacle && (kind === 'update' || kind === 'delete')) {
        throw new DataGuardError(
          'SQL_NOT_UNDERSTOOD',
          `The ${kind.toUpperCase()} is not understood (${script.obstacle}), so it may change every row. Rewrite it, or use @AllowFullTableWrite().`,
        );
      }
    }
    const checks: Check[] = [];
    for (const write of script.blocks) {
      if (write.type !== 'update' && write.type !== 'delete') continue;
      for (const target of changedTables(input, write)) {
        const table = tableName(target).text;
        if (write.type === 'update' && isTreeUpkeep(nameOf(target), call)) continue;
        const truth = reachesEveryRow(input, write, target);
        const verb = write.type.toUpperCase();
        if (!truth) continue;
        checks.push(({ parameters }) => {
          if (verdictOf(truth, parameters)) throw refusal(`The ${verb} would reach every row of "${table}"`);
        });
      }
    }
    return checks.length > 0 ? { checks } : undefined;
  },
};

export const fullTableWrites: Feature = {
  options,
  errors,
  observed: { option: 'blockFullTableWrites', hasDryRun: true },
  hooks: (settings) => settings.blockFullTableWrites && { plan: guard },
};
