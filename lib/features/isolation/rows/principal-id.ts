import type { Column, Table } from '../../../catalog/table';
import { idFor } from '../../../catalog/values';
import type { Id } from '../../../context/principal';
import type { Call } from '../../../pipeline/call';
import { DataGuardError } from '../../../support/data-guard.error';

export function isMissing(id: unknown): id is null | undefined | '' {
  return id === undefined || id === null || id === '';
}

/** One of the principal's ids in the column's type. `property` names it in the error. */
export function principalId(
  table: Table,
  column: Column,
  id: unknown,
  property: string,
  { mapping }: Call,
): Id | Buffer {
  const stored = column.family === 'binary' && typeof id === 'string' ? mapping.bytesOf(table, column.name, id) : id;
  const typed = idFor(column, stored ?? id);
  if (typed !== undefined) return typed;
  throw new DataGuardError(
    'PRINCIPAL_INVALID',
    `The principal's ${property} does not fit "${table.name}"."${column.name}", which is of type ${column.type}. ` +
      'Give a string, a safe integer or a bigint of that type, or for a binary column a UUID or its bytes.',
  );
}
