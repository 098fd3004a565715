/** A database's functions on text. They count characters, and give NULL for NULL. */
export interface TextFunctions {
  length(text: string): string;
  /** That many `*`. */
  stars(count: string): string;
  first(text: string, count: string): string;
  last(text: string, count: string): string;
  joined(texts: readonly string[]): string;
  /** How many characters follow the last `@`, or all if there is none. */
  afterAt(text: string): string;
}

const STANDARD = {
  length: (text) => `CHAR_LENGTH(${text})`,
  stars: (count) => `REPEAT('*', ${count})`,
  first: (text, count) => `LEFT(${text}, ${count})`,
  last: (text, count) => `RIGHT(${text}, ${count})`,
  joined: (texts) => texts.join(' || '),
} satisfies Partial<TextFunctions>;

export const POSTGRES_TEXT: TextFunctions = {
  ...STANDARD,
  // It does not search in a text whose collation is not deterministic.
  afterAt: (text) => `CHAR_LENGTH(SPLIT_PART(REVERSE(${text}) COLLATE "C", '@', 1))`,
};

export const MYSQL_TEXT: TextFunctions = {
  ...STANDARD,
  joined: (texts) => `CONCAT(${texts.join(', ')})`,
  afterAt: (text) => `CHAR_LENGTH(SUBSTRING_INDEX(${text}, '@', -1))`,
};

export const SQLITE_TEXT: TextFunctions = {
  length: (text) => `length(${text})`,
  // printf() alone gives one for 0 and for NULL.
  stars: (count) => `substr(printf('%.*c', ${count}, '*'), 1, ${count})`,
  first: (text, count) => `substr(${text}, 1, ${count})`,
  last: (text, count) => `substr(${text}, -(${count}))`,
  joined: STANDARD.joined,
  afterAt: (text) => `(length(${text}) - length(rtrim(${text}, replace(${text}, '@', ''))))`,
};
