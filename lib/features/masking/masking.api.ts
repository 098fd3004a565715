import type { Principal } from '../../context/principal';

/**
 * What is shown in the place of a column: its first or last characters, the first letter and the domain of an `email`,
 * a `*` for `all` of its characters, or `null`, which is the one for a column that is not text.
 *
 * @example
 * const phone: Mask = { keepLast: 4 };
 */
export type Mask = 'email' | 'all' | 'null' | { readonly keepFirst?: number; readonly keepLast?: number };

/** The columns that the database masks wherever they are read. */
export interface MaskingConfig {
  /** Whether they are masked. `@Masked()` switches it on. Default: `false`. Variable: `DATA_GUARD_MASKING_ENABLED`. */
  enabled?: boolean;
  /** The mask of each `table.column` or `Entity.property`. Default: none. Variable: `DATA_GUARD_MASKING_COLUMNS`. */
  columns?: Readonly<Record<string, Mask>>;
  /** Whether a principal sees the stored values, or of which columns. It may query. Default: none. No variable. */
  reveal?(principal: Principal): boolean | readonly string[] | Promise<boolean | readonly string[]>;
}

/** The options of `@Unmasked()`. */
export interface UnmaskedOptions {
  /** Each as `table.column` or `Entity.property`. Default: all. */
  columns?: readonly string[];
}
