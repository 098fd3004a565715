import type { Column } from '../../../catalog/table';
import type { Dialect } from '../../../sql/dialect';

/** What is shown of a text. */
export type TextMask = 'email' | { readonly keepFirst: number; readonly keepLast: number };

export const takesTextMask = ({ family, type }: Column): boolean =>
  family === 'text' && !/binary|blob|json/i.test(type);

/** SQL for the mask of a value. Without a mask that is NULL, in the value's type. */
export function maskOf(mask: TextMask | undefined, value: string, { text }: Dialect): string {
  if (!mask) return `CASE WHEN 1 = 0 THEN ${value} END`;
  const length = text.length(value);
  const [first, last] = mask === 'email' ? [1, `${text.afterAt(value)} + 1`] : [mask.keepFirst, mask.keepLast];
  if (!first && !last) return text.stars(length);
  const kept = typeof last === 'number' ? String(first + last) : `(${text.afterAt(value)} + 2)`;
  const parts = [
    ...(first ? [text.first(value, String(first))] : []),
    text.stars(`${length} - ${kept}`),
    ...(last ? [text.last(value, String(last))] : []),
  ];
  return `CASE WHEN ${length} > ${kept} THEN ${text.joined(parts)} ELSE ${text.stars(length)} END`;
}
