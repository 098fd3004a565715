import { type Column, configuredColumn, type Table, withAncestors } from '../../catalog/table';
import { isExempt, isListed } from '../../pipeline/call';
import type { FilterInput } from '../row-filter/row-filter';
import { modelsOf } from '../row-filter/mapped-tables';
import type { TextMask } from '../row-filter/veils/mask';
import { masksOn } from './masked.decorator';
import type { Mask } from './masking.api';

/** Each way to read `table.column`, as a table may have a schema and a property may be embedded. */
export function readingsOf(name: string): [table: string, column: string][] {
  const parts = name.split('.');
  return parts.slice(1).map((_part, at) => [parts.slice(0, at + 1).join('.'), parts.slice(at + 1).join('.')]);
}

/** What the name says of this table's column: nothing, if it is about another table. */
export function columnNamesIn(table: Table, name: string, { call, catalog }: FilterInput, names = isListed): string[] {
  const tables = withAncestors(table);
  return readingsOf(name).flatMap(([target, column]) =>
    tables.some((each) => names(each, [target], call, catalog)) ? column : [],
  );
}

/** The name is a column's, or else a property's. */
export function columnCalled(table: Table, name: string, input: FilterInput, names = isListed): Column | undefined {
  for (const text of columnNamesIn(table, name, input, names)) {
    const stored = modelsOf(table, input)
      .map((model) => model.propertyAt(text)?.column)
      .find(Boolean);
    const column = configuredColumn(table, text) ?? (stored && configuredColumn(table, stored));
    if (column) return column;
  }
  return undefined;
}

/** For a list that lifts masks. */
export const isAmong = (table: Table, column: Column, list: readonly string[], input: FilterInput): boolean =>
  list.some((name) => columnCalled(table, name, input, isExempt) === column);

/** The option wins over a decorator. */
export function masksOf(table: Table, input: FilterInput): Map<Column, Mask> {
  const masks = new Map<Column, Mask>();
  for (const { holder, key, column: name } of modelsOf(table, input).flatMap((model) => model.properties())) {
    const [mask, column] = [masksOn(holder).get(key), configuredColumn(table, name)];
    if (mask && column) masks.set(column, mask);
  }
  for (const [name, mask] of Object.entries(input.call.settings.masking?.columns ?? {})) {
    const column = columnCalled(table, name, input);
    if (column) masks.set(column, mask);
  }
  return masks;
}

/** Whether the table may have a masked column that the catalog does not show this connection. */
export function mayHideMasked(table: Table, input: FilterInput): boolean {
  if (table.hiddenColumns.length === 0) return false;
  const properties = modelsOf(table, input).flatMap((model) => model.properties());
  const named = Object.keys(input.call.settings.masking?.columns ?? {}).flatMap((name) =>
    columnNamesIn(table, name, input),
  );
  const mapped = properties.filter(({ holder, key, paths }) => masksOn(holder).has(key) || named.includes(paths[0]));
  return [...named, ...mapped.map(({ column }) => column)].some((name) => input.catalog.mayHide(table, name));
}

export function textMaskOf(mask: Mask): TextMask | undefined {
  if (mask === 'null') return undefined;
  const { keepFirst = 0, keepLast = 0 } = typeof mask === 'object' ? mask : {};
  return mask === 'email' ? mask : { keepFirst, keepLast };
}
