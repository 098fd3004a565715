import type { Column, Table } from '../../catalog/table';
import { storableId } from '../../catalog/values';
import type { Id } from '../../context/principal';
import type { Call } from '../../pipeline/call';
import { DataGuardError, type DataGuardErrorCode } from '../../support/data-guard.error';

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
  const typed = storableId(column, stored ?? id);
  if (typed !== undefined) return typed;
  const remedy = 'Give a string, a safe integer or a bigint of that type, or for a binary column a UUID or its bytes';
  throw unfit(`The principal's ${property}`, table, column, remedy);
}

export function unfit(
  subject: string,
  table: Table,
  { name, type, declaredType = type }: Column,
  remedy: string,
  code: DataGuardErrorCode = 'PRINCIPAL_INVALID',
): DataGuardError {
  return new DataGuardError(
    code,
    `${subject} does not fit "${table.name}"."${name}", which is of type ${declaredType}, and could become another id there. ${remedy}.`,
  );
}
