import { type Column, configuredColumn, type Table, withParts } from '../../catalog/table';
import type { FilterInput } from '../row-filter/row-filter';
import { masksOf } from './masked-columns';

/** A masked column of another table. */
export interface Shown {
  readonly table: Table;
  readonly column: Column;
}

/** Those that a read of a view, or of a table with partitions or children, may be made of. */
export function masksBehind(start: Table, input: FilterInput): Shown[] {
  if (start.shows.length + start.parts.length === 0) return [];
  const tables = input.catalog.shownBy(start);
  const views = tables.filter(({ isView }) => isView);
  const isRead = (column: Column): boolean =>
    start.isView
      ? views.some(({ columnsRead }) => columnsRead?.includes(column.name.toLowerCase()) ?? true)
      : configuredColumn(start, column.name) !== undefined;
  return withParts(tables)
    .filter((table) => table !== start)
    .flatMap((table) => [...masksOf(table, input).keys()].filter(isRead).map((column) => ({ table, column })));
}

/** One of them that the view's own masks cannot stand for. Each needs its own, and one of the same name that very one. */
export function uncoveredIn(view: Table, shown: readonly Shown[], input: FilterInput): Shown | undefined {
  const own = masksOf(view, input);
  const isOpen = ({ column }: Shown): boolean => {
    const namesake = configuredColumn(view, column.name);
    return namesake !== undefined && !own.has(namesake);
  };
  const names = new Set(shown.map(({ column }) => column.name));
  return (
    shown.find(isOpen) ??
    (own.size < names.size ? shown.find(({ column }) => !configuredColumn(view, column.name)) : undefined)
  );
}

/** The masked columns of the tables that a write reaches through a view, or through the actions of foreign keys. */
export function masksReachedFrom(start: Table, input: FilterInput): string[] {
  const reached = new Set(input.catalog.shownBy(start));
  for (const { cascadesTo } of reached) for (const path of cascadesTo) reached.add(input.catalog.find(path) ?? start);
  reached.delete(start);
  return [...reached].flatMap((table) => [...masksOf(table, input).keys()].map(({ name }) => name));
}
