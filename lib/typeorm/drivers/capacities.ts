import type { Capacity } from '../../catalog/capacity';

const signed = (max: bigint): Capacity => ({ min: -max - 1n, max });
const around = (max: bigint): Capacity => ({ min: -max, max });
const [FLOAT, DOUBLE] = [around(2n ** 24n), around(2n ** 53n)];
const ENDS_IN_SPACE = / $/;

/** The name of a type, and the numbers in its bracket. */
function partsOf(declared: string): [name: string, first?: number, second?: number] {
  const [name, sizes] = declared.split(/[()]/);
  return [name.replace(/ (unsigned|zerofill)\b.*/, ''), ...((sizes?.split(',').map(Number) ?? []) as [number, number])];
}

function ofDecimal(precision: number, scale = 0): Capacity {
  const step = 10n ** BigInt(Math.max(-scale, 0));
  return { ...around(10n ** BigInt(Math.max(precision - scale, 0)) - 1n), step };
}

const POSTGRES_TYPES: Readonly<Record<string, Capacity>> = {
  smallint: signed(2n ** 15n - 1n),
  integer: signed(2n ** 31n - 1n),
  bigint: signed(2n ** 63n - 1n),
  oid: { min: 0n, max: 2n ** 32n - 1n },
  real: FLOAT,
  'double precision': DOUBLE,
  name: { bytes: 63 },
  '"char"': { bytes: 1 },
  bpchar: { refuses: ENDS_IN_SPACE },
};

/** For a domain, `declared` is the type that it is made of. */
export function postgresCapacity(declared: string): Capacity | undefined {
  const [name, size, scale] = partsOf(declared);
  if (size === undefined || declared.endsWith(']')) return POSTGRES_TYPES[declared];
  if (name === 'numeric') return ofDecimal(size, scale);
  if (name === 'character') return { characters: size, refuses: ENDS_IN_SPACE };
  return name === 'character varying' ? { characters: size } : undefined;
}

const MYSQL_BITS: Readonly<Record<string, number>> = { tinyint: 8, smallint: 16, mediumint: 24, int: 32, bigint: 64 };
const MYSQL_BYTES: Readonly<Record<string, number>> = { tinytext: 255, tinyblob: 255, text: 65_535, blob: 65_535 };

/** What each character set lacks, which the server stores as `?`. For any other, no id may have that sign. */
const LACKED: readonly [charset: RegExp, characters: string][] = [
  [/^(utf8mb4|utf16|utf32|gb18030)/, '(?!)'],
  [/^(utf8|ucs2)/, String.raw`[\u{10000}-\u{10ffff}]`],
  [/^latin1/, String.raw`[^\0-\x7f\xa0-\xff€‚ƒ„…†‡ˆ‰Š‹ŒŽ‘’“”•–—˜™š›œžŸ]`],
  [/^ascii/, String.raw`[^\0-\x7f]`],
];

function ofMysqlNumber(declared: string): Capacity | undefined {
  const [name, size, scale] = partsOf(declared);
  if (name === 'bit') return { min: 0n, max: 2n ** BigInt(size ?? 1) - 1n };
  if (name === 'year') return { min: 1901n, max: 2155n };
  const bits = MYSQL_BITS[name] as number | undefined;
  const isUnsigned = declared.includes('unsigned');
  if (bits) return isUnsigned ? { min: 0n, max: 2n ** BigInt(bits) - 1n } : signed(2n ** BigInt(bits - 1) - 1n);
  const ranges = [
    ...(name === 'float' ? [FLOAT] : name === 'double' ? [DOUBLE] : []),
    ...(size !== undefined && /^(decimal|float|double)$/.test(name) ? [ofDecimal(size, scale)] : []),
  ];
  const [narrowest] = ranges.sort((one, other) => Number((one.max as bigint) - (other.max as bigint)));
  return narrowest && isUnsigned ? { ...narrowest, min: 0n } : narrowest;
}

export function mysqlCapacity(declared: string, collation: string | undefined): Capacity | undefined {
  const [name, size] = partsOf(declared);
  if (name === 'enum' || name === 'set') {
    const labels = declared.slice(name.length + 2, -2).split("','");
    return { labels: labels.map((label) => label.replaceAll("''", "'").replaceAll('\\\\', '\\').toLowerCase()) };
  }
  const bytes = name.endsWith('binary') ? size : (MYSQL_BYTES[name] as number | undefined);
  if (collation === undefined) return bytes === undefined ? ofMysqlNumber(declared) : { bytes };
  const lacked = LACKED.find(([charset]) => charset.test(collation))?.[1] ?? String.raw`\?`;
  const refuses = new RegExp(name === 'char' ? `${lacked}| $` : lacked, 'u');
  return name.endsWith('char') ? { characters: size, refuses } : { bytes, refuses };
}

/** A number in another spelling than its own, or one that is not whole or may have too many digits. */
const ODD_NUMBER = /^(?!(?:0|-?[1-9]\d{0,14})$)\s*[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?\s*$/i;

/** SQLite keeps any length. But unless a type sounds like text or bytes, it turns what looks like a number into one. */
export function sqliteCapacity(declared: string): Capacity | undefined {
  if (/int/i.test(declared)) return signed(2n ** 63n - 1n);
  if (/char|clob|text|blob|^(any)?$/i.test(declared)) return undefined;
  return /real|floa|doub/i.test(declared) ? DOUBLE : { ...signed(2n ** 63n - 1n), refuses: ODD_NUMBER };
}
