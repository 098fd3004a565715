import { closest } from 'fastest-levenshtein';
import type { Column, Table } from '../../catalog/table';
import type { Warning } from '../../pipeline/events';
import type { NamedProperty } from '../../pipeline/model';
import { modelsOf } from '../row-filter/mapped-tables';
import type { Protection } from '../row-filter/protection';
import { type FilterInput, warningAbout } from '../row-filter/row-filter';
import { ingredientsOf } from '../row-filter/veils/ingredients';
import { keyColumnsOf, managedColumnsOf } from '../row-filter/veils/kept-clear';
import { takesTextMask } from '../row-filter/veils/mask';
import { isLogicalName } from '../table-names/table-names.feature';
import { columnCalled, columnNamesIn, masksOf, mayHideMasked, readingsOf } from './masked-columns';
import { masksOn } from './masked.decorator';
import type { Mask } from './masking.api';
import { masksBehind, uncoveredIn } from './views';

const propertiesOf = (table: Table, { name }: Column, input: FilterInput): NamedProperty[] =>
  modelsOf(table, input).flatMap((model) => model.properties().filter(({ column }) => column === name));

export function typeMistakeOf(table: Table, column: Column, mask: Mask, input: FilterInput): string | undefined {
  // SQLite gives no type for a view's computed column.
  const isText = takesTextMask(column) || (table.isView && column.type === '');
  return mask === 'null' || (isText && !propertiesOf(table, column, input).some(({ holds }) => holds))
    ? undefined
    : `Column "${column.name}" of "${table.name}" does not hold plain text, so the only mask that it can have is 'null'.`;
}

function mistakeInTable(table: Table, tables: readonly Table[], input: FilterInput): string | undefined {
  const masks = masksOf(table, input);
  for (const model of modelsOf(table, input)) {
    const keys = model.properties().map(({ key }) => key);
    const stray = [...masksOn(model.type).keys()].find((key) => !keys.includes(key));
    if (stray)
      return `@Masked() is on ${model.name}.${stray}, which is no stored column. Put it on the column that it is made of.`;
  }
  if (masks.size === 0) return undefined;
  const [keys, managed] = [keyColumnsOf(table, input), managedColumnsOf(table, input)];
  const referenced = tables
    .flatMap(({ foreignKeys }) => (foreignKeys === 'unknown' ? [] : foreignKeys))
    .flatMap(({ parent, parentColumns }) => (parent.at(-1)?.text === table.name ? parentColumns : []));
  for (const [column, mask] of masks) {
    const named = `Column "${column.name}" of "${table.name}"`;
    if (keys.has(column) || referenced.includes(column.name))
      return `${named} cannot be masked: it is part of a key, by which rows are found and joined.`;
    if (managed.has(column)) return `${named} cannot be masked: the guard or TypeORM fills it, and goes by it.`;
    const copy = table.columns.find(
      (each) => each.expression && !masks.has(each) && ingredientsOf(each, table, input).includes(column),
    );
    if (copy)
      return `${named} is masked, but "${copy.name}", which the database computes from it, is not. Mask that too.`;
    const mistake = typeMistakeOf(table, column, mask, input);
    if (mistake) return mistake;
  }
  return undefined;
}

function misspelling(name: string, tables: readonly Table[], input: FilterInput, areAll: boolean): string | undefined {
  const { call } = input;
  const meant = tables.filter((table) => columnNamesIn(table, name, input).length > 0);
  if (!areAll || meant.some((table) => columnCalled(table, name, input) ?? mayHideMasked(table, input)))
    return undefined;
  if (meant.length > 0) {
    const nearest = closest(
      name.slice(name.lastIndexOf('.') + 1),
      meant[0].columns.map((column) => column.name),
    );
    return `Option masking.columns names "${name}", but "${meant[0].name}" has no such column. Did you mean "${nearest}"?`;
  }
  return readingsOf(name).some(([target]) => call.mapping.existsAnywhere(target) || isLogicalName(target, call))
    ? undefined
    : `Option masking.columns names "${name}", whose table is no table or entity of a guarded data source. Correct it.`;
}

export function maskingMistakeOf(tables: readonly Table[], input: FilterInput, areAll: boolean): string | undefined {
  const names = Object.keys(input.call.settings.masking?.columns ?? {});
  return [
    ...names.map((name) => misspelling(name, tables, input, areAll)),
    ...tables.map((table) => mistakeInTable(table, tables, input)),
  ].find(Boolean);
}

export function maskingWarningsOf(tables: readonly Table[], { input }: Protection): Warning[] {
  const views = tables.filter((table) => table.isView && masksBehind(table, input).length > 0);
  const refused = views.filter((view) => uncoveredIn(view, masksBehind(view, input), input));
  const transformed = tables.filter((table) =>
    [...masksOf(table, input)].some(
      ([column, mask]) => mask !== 'null' && propertiesOf(table, column, input).some(({ transform }) => transform),
    ),
  );
  const about = (kind: string, all: readonly Table[], describe: (list: string) => string): Warning[] =>
    warningAbout(kind, all, input.catalog, describe);
  return [
    ...about(
      'maskedViewRefused',
      refused,
      (list) => `These views read a masked column, and are refused until their own columns have masks: ${list}.`,
    ),
    ...about(
      'maskedView',
      views.filter((view) => !refused.includes(view)),
      (list) =>
        `These views read a masked column, and only their own masks hold for them: ${list}. Check that no other column of theirs is made of it.`,
    ),
    ...about(
      'maskedTransformer',
      transformed,
      (list) =>
        `In these tables a column with a transformer has a mask that is text: ${list}. The transformer is given the mask of what is stored. If it decrypts or parses that, use the mask 'null'.`,
    ),
  ];
}
