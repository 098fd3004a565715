import { z } from 'zod';
import { type Column, type Table, withAncestors } from '../../catalog/table';
import { isAmong, storableId } from '../../catalog/values';
import type { Id } from '../../context/principal';
import type { TableTarget } from '../../context/table-target';
import { type Field, tables } from '../../options/field';
import type { Settings } from '../../options/schema';
import { isExempt } from '../../pipeline/call';
import type { Sql } from '../../pipeline/guard';
import { unfit } from '../row-filter/principal-id';
import type { FilterInput } from '../row-filter/row-filter';

const value: Field<Id | null> = {
  schema: z.union([z.null(), z.int(), z.bigint(), z.string().regex(/^[^\s"'`;#\\]*$/)]),
  takes: 'null, or a tenant id without spaces or quotes that no tenant has',
  fallback: null,
  fromText: (text) => (text.toLowerCase() === 'null' ? null : text),
};

export const sharedRowFields = { 'sharedRows.tables': tables(), 'sharedRows.value': value };

export const sharingTablesIn = ({ tenant }: Partial<Settings>): readonly TableTarget[] =>
  tenant?.['sharedRows.tables'] ?? [];

/** What the tenant column of a shared row holds, in the column's type. */
export type Mark = Id | Buffer | null;

/** Undefined for a table without shared rows. A partition goes with its table. */
export function markOf(table: Table, column: Column, { call, catalog }: FilterInput): Mark | undefined {
  const listed = sharingTablesIn(call.settings);
  if (listed.length === 0 || !withAncestors(table).some((each) => isExempt(each, listed, call, catalog)))
    return undefined;
  const given = call.settings.tenant?.['sharedRows.value'] ?? null;
  const mark = given === null ? null : storableId(column, given);
  if (mark !== undefined) return mark;
  throw unfit('Option tenant.sharedRows.value', table, column, 'Give a value of that type', 'INVALID_OPTION');
}

/** `name` is SQL for the column. */
export const isShared = (name: string, mark: Mark): Sql =>
  mark === null ? [`${name} IS NULL`] : [`${name} = `, { bind: () => mark }];

const IGNORES_CASE = /_ci\b|nocase|citext/i;

/** Whether the database would take a tenant's id for the mark. */
export function isMark(column: Column, id: unknown, mark: Mark): boolean {
  if (typeof id === 'string' && typeof mark === 'string' && IGNORES_CASE.test(`${column.collation} ${column.type}`))
    return id.trimEnd().localeCompare(mark, 'en', { sensitivity: 'base' }) === 0;
  return mark !== null && isAmong(column, id, [mark]);
}
