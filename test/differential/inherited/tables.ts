import type { Key } from '../key-rules';
import { SCOPED } from '../schema';

export const COLUMNS = {
  // The root.
  ta: SCOPED,
  // Its child, with two keys that do not own.
  tb: ['part', 'ta_id', 'created_by', 'ts_id'],
  // Has a tenant of its own, and inherits only the environment.
  tc: ['tenant_id', 'ta_id'],
  // A grandchild by a composite key, and a tree.
  td: ['tb_id', 'tb_part', 'parent_id'],
  // A junction, either of whose ends may be null.
  te: ['tb_id', 'tc_id'],
  // Inherits nothing, so its keys are only checked.
  tf: ['tenant_id', 'env', 'tb_id', 'parent_id'],
  // Listed as shared.
  ts: ['ta_id'],
};

const key = (table, columns, parent, more?) => ({ table, columns, parent, referenced: ['id'], owns: true, ...more });

/** A key that is no constraint is known from an entity's relation, and may dangle. */
export const KEYS: (Key & { isConstraint?: boolean })[] = [
  key('tb', ['ta_id'], 'ta', { isConstraint: true }),
  key('tb', ['created_by'], 'ta', { owns: false }),
  key('tc', ['ta_id'], 'ta'),
  key('td', ['tb_id', 'tb_part'], 'tb', { referenced: ['id', 'part'] }),
  key('td', ['parent_id'], 'td', { owns: false }),
  key('te', ['tb_id'], 'tb'),
  key('te', ['tc_id'], 'tc', { isConstraint: true }),
  key('tf', ['tb_id'], 'tb', { owns: false }),
  key('tf', ['parent_id'], 'tf', { owns: false }),
];
/** Keys from and to the shared table neither own nor are checked. */
export const SHARED_KEYS = [key('tb', ['ts_id'], 'ts', { owns: false }), key('ts', ['ta_id'], 'ta', { owns: false })];

export const keysOf = (table) => [...KEYS, ...SHARED_KEYS].filter((each) => each.table === table);

/** The first rows of every table are visible, so that writes have something to point at. Their `part` is 1. */
export const ALWAYS_VISIBLE = [1, 2];
