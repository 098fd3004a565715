export const MAX_SQL_LENGTH = 32 * 1024 * 1024;
export const MAX_TOKENS = 1_500_000;
/** Of queries and statements together. */
export const MAX_BLOCKS = 100_000;
/** Of the pieces of text and the values that edits add. */
export const MAX_ADDED_PARTS = 3_000_000;
export const MAX_NESTING = 256;
export const MAX_JOINS = 1000;

/** The text is past a size or nesting limit. */
export class SqlTooComplex extends Error {}

/** The text is not SQL that the parser can account for. The message never quotes the text. */
export class SqlNotUnderstood extends Error {}
