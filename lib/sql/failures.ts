export const MAX_SQL_LENGTH = 32 * 1024 * 1024;
export const MAX_NESTING = 256;
export const MAX_JOINS = 1000;

/** The text is past a size or nesting limit. */
export class SqlTooComplex extends Error {}

/** The text is not SQL that the parser can account for. The message never quotes the text. */
export class SqlNotUnderstood extends Error {}
