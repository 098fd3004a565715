import type { Catalog } from '../../catalog/catalog';
import { type Column, configuredColumn, type Table, withAncestors } from '../../catalog/table';
import { storableId } from '../../catalog/values';
import type { Id } from '../../context/principal';
import { type Call, isListed } from '../../pipeline/call';
import type { Value } from '../../pipeline/guard';
import { isMissing, principalId } from '../row-filter/principal-id';
import { NO_RULES, type RowFilter, type Stamp } from '../row-filter/row-filter';
import { isTreeUpkeep } from '../row-filter/tree-upkeep';

export const ACTOR_COLUMNS = { createdBy: 'created_by', updatedBy: 'updated_by' };

/** Passport's strategies mostly give the user an `id` or a `sub`. */
function warnOfOtherId({ who: { principal }, runtime }: Call): void {
  const name = ['id', 'sub'].find((key) => !isMissing((principal as Record<string, Id> | undefined)?.[key]));
  if (name === undefined) return;
  runtime.log.warnOnce(
    `The principal has "${name}" but no "userId", so the audit columns do not name the user. ` +
      `Return it as userId from the principal option.`,
    'audit userId',
  );
}

function actor(table: Table, column: Column): Value {
  return ({ call }) => {
    const userId = call.who.principal?.userId;
    if (!isMissing(userId)) return principalId(table, column, userId, 'userId', call);
    warnOfOtherId(call);
    return storableId(column, call.settings.audit?.systemUser) ?? null;
  };
}

function clock(_table: Table, column: Column): Value {
  // Cut here, as databases differ on rounding and the entity must show what the row holds.
  const step = 10 ** Math.max(0, 3 - (column.precision ?? 3));
  return (binding) => {
    const now = (binding.now ??= binding.call.purpose.now ?? Date.now());
    return column.family === 'integer' ? now : binding.call.mapping.timeParameter(new Date(now - (now % step)));
  };
}

const FIELDS = [
  { option: 'createdBy', value: actor, onUpdate: 'free', onConflict: 'restore' },
  { option: 'createdAt', value: clock, onUpdate: 'free', onConflict: 'restore' },
  { option: 'updatedBy', value: actor, onUpdate: 'overwrite', onConflict: 'overwrite' },
  { option: 'updatedAt', value: clock, onUpdate: 'overwrite', onConflict: 'overwrite' },
] as const;

/** The table's columns for these fields. A partition goes with its table. */
function auditedColumns(
  table: Table,
  catalog: Catalog,
  call: Call,
): { column: Column; field: (typeof FIELDS)[number] }[] {
  const { audit } = call.settings;
  const isChosen = (each: Table): boolean => !audit?.tables || isListed(each, audit.tables, call, catalog);
  if (!audit || !withAncestors(table).some(isChosen)) return [];
  return FIELDS.flatMap((field) => {
    const name = audit[field.option];
    const column = name && configuredColumn(table, name);
    return column ? { column, field } : [];
  });
}

/** The audited times of the table that are stored as a clock shows them, as `table.column`. */
export function zonelessTimesOf(table: Table, catalog: Catalog, call: Call): string[] {
  return auditedColumns(table, catalog, call)
    .filter(
      ({ column, field }) =>
        field.value === clock && column.family === 'time' && !/with time zone|tz"?$/i.test(column.type),
    )
    .map(({ column }) => `${catalog.labelOf(table)}.${column.name}`);
}

/** It filters nothing, and only writes. */
export const auditFilter: RowFilter = {
  name: 'audit',
  actorColumns: ({ audit }) => [
    audit?.createdBy || ACTOR_COLUMNS.createdBy,
    audit?.updatedBy || ACTOR_COLUMNS.updatedBy,
  ],
  keptColumns: ({ settings: { audit } }) => [audit?.createdBy || [], audit?.createdAt || []].flat(),
  planKey: () => 'A',
  resultKey: () => undefined,

  isolating: () => [],

  rulesFor(table, { call, catalog }) {
    // With a path, TypeORM itself sets the version and the time.
    if (isTreeUpkeep(table, call) && call.mapping.isNestedSet(table)) return NO_RULES;
    const stamps = auditedColumns(table, catalog, call).map(
      ({ column, field: { value, onUpdate, onConflict } }): Stamp => {
        // Milliseconds since 1970 are the same in every time zone.
        const isComputed = call.settings.audit?.clock === 'database' && value === clock && column.family !== 'integer';
        const sql = isComputed ? catalog.dialect.now(column.precision ?? 3) : undefined;
        const onChange = call.settings.audit?.keepCreated ? onConflict : onUpdate;
        return { column, value: value(table, column), sql, onInsert: 'overwrite', onUpdate: onChange, onConflict };
      },
    );
    return stamps.length > 0 ? [{ policy: 'audit', stamps }] : NO_RULES;
  },
};
