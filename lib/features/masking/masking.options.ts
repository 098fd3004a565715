import { z } from 'zod';
import { type Field, names } from '../../options/field';
import type { Mask } from './masking.api';

const MAX_KEPT = 1000;
const KEPT = z.int().min(0).max(MAX_KEPT).optional();
const COLUMN = z.string().regex(/^[^.]+(\.[^.]+)+$/);
const MASKS = "'email', 'all', 'null', or { keepFirst, keepLast } with whole numbers up to 1000";

export const MASK: Field<Mask> = {
  schema: z.union([z.enum(['email', 'all', 'null']), z.strictObject({ keepFirst: KEPT, keepLast: KEPT })]),
  takes: MASKS,
  fallback: 'null',
};

export const COLUMNS: Field<readonly string[]> = {
  schema: z.array(COLUMN).readonly(),
  takes: "a list of columns, each as 'table.column'",
  fallback: [],
};

/** `email`, or `keepFirst=1:keepLast=4`. */
function maskFrom(words: readonly string[]): unknown {
  if (words.length < 2 && !words.at(0)?.includes('=')) return words.at(0)?.toLowerCase();
  const pairs = words.map((word) => /^(\w+)\s*=\s*(\d+)$/.exec(word) ?? [word, word]);
  return Object.fromEntries(pairs.map(([, name, count]) => [name, Number(count)]));
}

export const MASKS_BY_COLUMN: Field<Readonly<Record<string, Mask>>> = {
  schema: z.record(COLUMN, MASK.schema).readonly(),
  takes: `for each 'table.column' one of ${MASKS}. As text that is customer.phone:keepLast=4, customer.email:email`,
  fallback: {},
  fromText(text) {
    const entries = (names().fromText?.(text) as string[]).map((entry) => entry.split(':').map((part) => part.trim()));
    const byColumn = Object.fromEntries(entries.map(([column, ...words]) => [column, maskFrom(words)]));
    return Object.keys(byColumn).length === entries.length ? byColumn : undefined;
  },
};
