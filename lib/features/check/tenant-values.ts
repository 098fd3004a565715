import type { Column } from '../../catalog/table';
import type { Dialect } from '../../sql/dialect';
import type { Mark } from '../tenant/shared-rows';

/** Gives SQL for a tenant column's value in a form that can be compared with the others'. */
export type Comparable = (name: string, column: Column) => string;

/** One tenant's id may be a number in one table and a text in another, or a UUID's text and its bytes. */
export function comparing(columns: readonly Column[], { asText, hex }: Dialect): Comparable {
  const [first] = columns;
  const isAlike = ({ type, family, collation }: Column): boolean =>
    family === first.family && (family === 'integer' || (type === first.type && collation === first.collation));
  if (columns.every(isAlike)) return (name) => name;
  if (!columns.some(({ family }) => family === 'binary')) return asText;
  return (name, { family }) => asText(family === 'binary' ? hex.of(name) : `lower(replace(${asText(name)}, '-', ''))`);
}

/** The option takes no text with a quote or a backslash. */
export function literalOf(mark: NonNullable<Mark>, { hex }: Dialect): string {
  if (Buffer.isBuffer(mark)) return hex.literal(mark.toString('hex'));
  return typeof mark === 'string' ? `'${mark}'` : String(mark);
}
