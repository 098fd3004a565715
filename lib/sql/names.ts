import type { Dialect, NameCase } from './dialect';

export interface Identifier {
  readonly text: string;
  readonly quoted: boolean;
}

/** A table's name, after its schema if it has one. */
export type Path = readonly Identifier[];

const NON_ASCII = /[\u0080-\uffff]/;
const POSTGRES_NAME_BYTES = 63;

function lowerAscii(text: string): string {
  return NON_ASCII.test(text) ? text.replace(/[A-Z]+/g, (run) => run.toLowerCase()) : text.toLowerCase();
}

function truncate(text: string): string {
  if (text.length * 3 <= POSTGRES_NAME_BYTES) return text;
  const { read } = new TextEncoder().encodeInto(text, new Uint8Array(POSTGRES_NAME_BYTES));
  return text.slice(0, read);
}

/** The form in which the database compares a name. */
export function fold({ text, quoted }: Identifier, rule: NameCase): string {
  switch (rule) {
    case 'exact':
      return text;
    case 'insensitive':
      return text.toLowerCase();
    case 'asciiInsensitive':
      return lowerAscii(text);
    case 'lowerUnlessQuoted': {
      const cased = quoted ? text : lowerAscii(text);
      return cased.length <= POSTGRES_NAME_BYTES && !NON_ASCII.test(cased) ? cased : truncate(cased);
    }
  }
}

export function quoteName(name: string, { quote }: Dialect): string {
  return quote + (name.includes(quote) ? name.replaceAll(quote, quote + quote) : name) + quote;
}

/** The path of names that are spelt as the database stores them. */
export function exactPath(...names: string[]): Path {
  return names.map((text) => ({ text, quoted: true }));
}

export function writePath(path: Path, dialect: Dialect): string {
  return path.map(({ text, quoted }) => (quoted ? quoteName(text, dialect) : text)).join('.');
}
