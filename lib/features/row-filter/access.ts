import type { Call } from '../../pipeline/call';
import type { Sql } from '../../pipeline/guard';
import type { DataGuardError } from '../../support/data-guard.error';

export type Refusal = (call: Call) => DataGuardError;

/** Gives a condition that stops the whole statement with that error, once it is evaluated. */
export type Abort = (error: Refusal) => string;

export type Action = 'read' | 'create' | 'update' | 'delete';

/** Which of a table's rows a filter is asked for. */
export interface Access {
  /** Of the visible ones: all, those that a written key may point at, or those that may be changed. */
  readonly rows: 'read' | 'refer' | 'write';
  /** For a policy that tells actions apart: a row must allow one of these. With none, such a policy is not asked. */
  readonly actions: readonly Action[];
  /** For an update that also sets the mark of a soft delete: where this does not hold, it deletes or restores the row. */
  readonly keepsMark?: (qualifier: string) => Sql;
  /** Set where a row that fails is an error. The filter may then raise a more exact one. */
  readonly abort?: Abort;
  /** Other rows are locked, and so judged as they are now and not as the statement's snapshot has them. */
  readonly isFresh?: boolean;
}

export const READ: Access = { rows: 'read', actions: ['read'] };
export const REFER: Access = { rows: 'refer', actions: ['read'] };
export const UPDATE: Access = { rows: 'write', actions: ['update'] };
export const CREATE: Access = { rows: 'write', actions: ['create'] };
export const DELETE: Access = { rows: 'write', actions: ['delete'] };
/** The rows that are the caller's to change, whatever it may do with them. */
export const OWN: Access = { rows: 'write', actions: [] };

/** What an access asks of a row's parent. To delete a part changes the whole, and is also a step in deleting that. */
export function ofParent({ rows, actions, isFresh }: Access, mayBeShared: boolean): Access {
  return {
    rows: rows === 'write' && mayBeShared ? 'refer' : rows,
    actions: actions.includes('delete') ? ['update', 'delete'] : actions.includes('create') ? ['update'] : actions,
    isFresh,
  };
}
