import { type Column, configuredColumn, type Table } from '../../../catalog/table';
import { idFor } from '../../../catalog/values';
import { name, text } from '../../../options/field';
import { section, type Settings } from '../../../options/schema';
import type { Value } from '../../../pipeline/guard';
import { NO_RULES, type PolicyFeature, type RowPolicy, type Stamp } from '../../isolation/rows/policy';
import { isMissing, principalId } from '../../isolation/rows/principal-id';
import { isTreeUpkeep } from '../../isolation/rows/tree-upkeep';

const options = {
  audit: section('off', {
    createdBy: name('created_by'),
    createdAt: name('created_at'),
    updatedBy: name('updated_by'),
    updatedAt: name('updated_at'),
    systemUser: text(undefined),
  }),
};

declare module '../../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

function actor(table: Table, column: Column): Value {
  return ({ call }) => {
    const userId = call.who.principal?.userId;
    if (!isMissing(userId)) return principalId(table, column, userId, 'userId', call);
    return idFor(column, call.settings.audit?.systemUser) ?? null;
  };
}

function clock(_table: Table, column: Column): Value {
  // Cut here, as databases differ on rounding and the entity must show what the row holds.
  const step = 10 ** Math.max(0, 3 - (column.precision ?? 3));
  return (binding) => {
    const now = (binding.now ??= binding.call.purpose.now ?? new Date()).getTime();
    return column.family === 'integer' ? now : binding.call.mapping.timeParameter(new Date(now - (now % step)));
  };
}

const FIELDS = [
  { option: 'createdBy', value: actor, onUpdate: 'free', onConflict: 'restore' },
  { option: 'createdAt', value: clock, onUpdate: 'free', onConflict: 'restore' },
  { option: 'updatedBy', value: actor, onUpdate: 'overwrite', onConflict: 'overwrite' },
  { option: 'updatedAt', value: clock, onUpdate: 'overwrite', onConflict: 'overwrite' },
] as const;

/** The columns for who wrote a row. They are the same ones while audit is off. */
export function actorColumnsOf({ audit }: Settings): string[] {
  return (['createdBy', 'updatedBy'] as const).map(
    (option) => audit?.[option] ?? options.audit.fields[option].fallback,
  );
}

/** A policy that filters nothing and only writes. */
export const auditPolicy: RowPolicy = {
  shape: () => 'A',

  isolating: () => [],

  rulesFor(table, { call }) {
    const { audit } = call.settings;
    if (!audit || isTreeUpkeep(table.name, call)) return NO_RULES;
    const stamps = FIELDS.flatMap(({ option, value, onUpdate, onConflict }): Stamp[] => {
      const column = configuredColumn(table, audit[option]);
      return column ? [{ column, value: value(table, column), onInsert: 'overwrite', onUpdate, onConflict }] : [];
    });
    return stamps.length > 0 ? [{ policy: 'audit', stamps }] : NO_RULES;
  },
};

export const audit: PolicyFeature = { options, policy: (settings) => settings.audit && auditPolicy };
