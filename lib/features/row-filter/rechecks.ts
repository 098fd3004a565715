import type { Table } from '../../catalog/table';
import type { Sql } from '../../pipeline/guard';
import type { Dialect } from '../../sql/dialect';
import { exactPath, writePath } from '../../sql/names';
import type { Filter, FilterInput } from './row-filter';

// A write on PostgreSQL that has waited for a row tests the row's new version, but against other rows as they were.

/** EXISTS would become a join, and a statement would then miss a row that moved to another parent while it waited. */
export function unjoinedIfLocking(
  filter: Filter,
  { script, catalog }: FilterInput,
  hasSubquery = (): boolean => true,
): Filter {
  if (!catalog.dialect.keepsJoinedRows) return filter;
  return (qualifier, access) => {
    const sql = filter(qualifier, access);
    return (access.rows === 'write' || script?.locksRows) && hasSubquery() ? ['(', ...sql, ') IS TRUE'] : sql;
  };
}

/**
 * Fails for a row that another transaction has changed since the statement began. Only then are its parents locked:
 * if they always were, two transactions that each change a row and then its parent would deadlock.
 */
export function isInSnapshot({ schema, name }: Table, qualifier: string, dialect: Dialect): Sql {
  const same = ['tableoid', 'ctid'].map((column) => `data_guard_seen.${column} = ${qualifier}.${column}`);
  const from = writePath(exactPath(schema, name), dialect);
  return [`EXISTS (SELECT 1 FROM ${from} data_guard_seen WHERE ${same.join(' AND ')} OFFSET 0)`];
}
