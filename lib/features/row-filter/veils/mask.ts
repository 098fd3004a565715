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
  const where = (condition: string, shown: string): string =>
    `CASE WHEN ${condition} THEN ${shown} ELSE ${text.stars(length)} END`;
  if (mask === 'email') {
    const at = text.at(value);
    return where(`${at} > 2 AND ${text.hasOneAtMost(value)}`, text.starred(value, 1, `${at} - 2`, at));
  }
  const { keepFirst, keepLast } = mask;
  const kept = keepFirst + keepLast;
  const shown = text.starred(value, keepFirst, `${length} - ${kept}`, keepLast > 0 ? `-${keepLast}` : undefined);
  return kept > 0 ? where(`${length} > ${kept}`, shown) : text.stars(length);
}
