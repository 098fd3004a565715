import fc from 'fast-check';

export const MASKS = {
  'customer.phone': { keepLast: 4 },
  'customer.email': 'email',
  'customer.ssn': 'null',
  'card.code': { keepFirst: 2, keepLast: 1 },
  'card.pin': 'all',
};

export const COLUMNS = {
  customer: ['name', 'phone', 'email', 'ssn', 'note'],
  card: ['name', 'code', 'pin', 'note'],
};

export const isMasked = (table, column) => `${table}.${column}` in MASKS;

export const TABLES = Object.entries(COLUMNS).map(
  ([table, names]) =>
    `CREATE TABLE ${table} (id INT PRIMARY KEY, tenant_id INT DEFAULT 1, ${names.map((name) => `${name} VARCHAR(200)`)})`,
);

/** Written from the manual's words, and with none of the library's code. */
export function masked(mask, value) {
  if (mask === undefined) return value;
  if (value === null || mask === 'null') return null;
  const characters = [...value];
  const at = value.split('@').length === 2 ? characters.indexOf('@') : -1;
  const { keepFirst = 0, keepLast = 0 } =
    mask === 'email' ? { keepFirst: 1, keepLast: characters.length - Math.max(at, 0) } : mask;
  const isShort = characters.length <= keepFirst + keepLast;
  const isKept = (place) => !isShort && (place < keepFirst || place >= characters.length - keepLast);
  return characters.map((each, place) => (isKept(place) ? each : '*')).join('');
}

export const maskedRow = (table, row) =>
  Object.fromEntries(Object.entries(row).map(([name, value]) => [name, masked(MASKS[`${table}.${name}`], value)]));

/** It stands in the part of a value that no mask keeps. */
export const MARKER = /s3cr3t|t3rc3s/i;

const ends = fc.constantFrom('1234', 'éß😀x', "o'?\\%", 'ab  ');
const secret = fc.oneof(
  { weight: 4, arbitrary: fc.tuple(ends, ends).map(([first, last]) => `${first}s3cr3t${last}`) },
  fc.constantFrom(null, '', 'a', '😀b', 'abcd', 'abcde'),
);
const email = fc.constantFrom(
  'js3cr3t@x.io',
  '😀s3cr3t@é.de',
  'a@s3cr3t@y.io',
  's3cr3t',
  'a@s3cr3t',
  '@s3cr3t',
  'ab@',
  'js3cr3t＠x.io',
  'js3cr3t＠s3cr3t@x.io',
  'jo@s3cr3t, al@x.io',
  '',
  null,
);
const plain = fc.constantFrom('ann', 'bob', 'cy', null);

const rowsOf = (table) =>
  fc
    .array(
      fc.record({
        tenant_id: fc.constantFrom(1, 1, 1, 2),
        ...Object.fromEntries(
          COLUMNS[table].map((name) => [name, name === 'email' ? email : isMasked(table, name) ? secret : plain]),
        ),
      }),
      { minLength: 4, maxLength: 6 },
    )
    .map((rows) => rows.map((row, at) => ({ id: at + 1, ...row })));

export const data = fc.record({ customer: rowsOf('customer'), card: rowsOf('card') });
