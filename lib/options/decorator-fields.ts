import type { TableTarget } from '../context/table-target';
import { codeOnly, type Field, listOf } from './field';

function isTarget(value: unknown): boolean {
  const isSchema = typeof (value as { options?: { name?: unknown } } | undefined)?.options?.name === 'string';
  return typeof value === 'function' || (typeof value === 'string' && value !== '') || isSchema;
}

export const TABLE: Field<TableTarget | undefined> = codeOnly('an entity or a table name', isTarget, undefined);

export const TABLES = listOf<TableTarget>(
  'entities or table names (an undefined entity points to an import cycle)',
  isTarget,
);
