/** A database's functions on text. They count characters, go by no collation, and give NULL for NULL. */
export interface TextFunctions {
  length(text: string): string;
  /** That many `*`. */
  stars(count: string): string;
  /** The text with stars for `count` characters behind the first `kept`. `rest` is the next one's place, from either end. */
  starred(text: string, kept: number, count: string, rest: string | undefined): string;
  /** The place of the first `@`, or 0. */
  at(text: string): string;
  hasOneAtMost(text: string): string;
}

const length: TextFunctions['length'] = (text) => `CHAR_LENGTH(${text})`;
const stars: TextFunctions['stars'] = (count) => `REPEAT('*', ${count})`;

const partsOf = (text: string, kept: number, middle: string, rest: string | undefined): string[] => [
  ...(kept > 0 ? [`SUBSTR(${text}, 1, ${kept})`] : []),
  middle,
  ...(rest ? [`SUBSTR(${text}, ${rest})`] : []),
];

export const POSTGRES_TEXT: TextFunctions = {
  length,
  stars,
  starred: (text, kept, count) => `OVERLAY(${text} PLACING ${stars(count)} FROM ${kept + 1})`,
  at: (text) => `STRPOS(CAST(${text} AS text) COLLATE "C", '@')`,
  hasOneAtMost: (text) => `CAST(${text} AS text) COLLATE "C" NOT LIKE '%@%@%'`,
};

/** The other operand is then compared by its characters' numbers too. */
const byCode = (literal: string): string => `_utf8mb4'${literal}' COLLATE utf8mb4_bin`;

export const MYSQL_TEXT: TextFunctions = {
  length,
  stars,
  starred: (text, kept, count, rest) => `CONCAT(${partsOf(text, kept, stars(count), rest).join(', ')})`,
  at: (text) => `INSTR(${text}, ${byCode('@')})`,
  hasOneAtMost: (text) => `${text} NOT LIKE ${byCode('%@%@%')}`,
};

const atLeastOneStar = (count: string): string => `printf('%.*c', ${count}, '*')`;

export const SQLITE_TEXT: TextFunctions = {
  length: (text) => `length(${text})`,
  stars: (count) => `substr(${atLeastOneStar(count)}, 1, ${count})`,
  starred: (text, kept, count, rest) => partsOf(text, kept, atLeastOneStar(count), rest).join(' || '),
  at: (text) => `instr(${text}, '@')`,
  hasOneAtMost: (text) => `${text} NOT GLOB '*@*@*'`,
};
