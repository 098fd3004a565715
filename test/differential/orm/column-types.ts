/** A column's options, and SQL literals for it that lie close together, at the edges, or in an order that text has not. */
const type = (options, ...literals) => ({
  options: typeof options === 'string' ? { type: options } : options,
  literals,
});
const quoted = (...texts) => texts.map((text) => `'${text}'`);

const SMALL = ['-3', '0', '2', '10'];
const HUGE = ['9007199254740992', '9007199254740993', '9007199254740994', '-1'];
const FRACTIONS = ['0.1', '0.10000001', '-2.7', '16777217'];
const DOUBLES = ['0.30000000000000004', '0.3', '-1.2345678901234567e-100', '1.2345678901234567e300'];
const EXACT = ['1.00000000000000000001', '1.00000000000000000002', '10', '-9'];
const TEXTS = quoted('a', 'A', 'a ', "é''", '', '10', '9');
const MOMENTS = quoted('2026-01-01 00:00:00.000001', '2026-01-01 00:00:00.000002', '1999-12-31 23:59:59.999999');
const DAYS = quoted('2026-01-02', '1999-12-31', '2026-01-10');
const TIMES = quoted('00:00:00.000001', '00:00:00.000002', '23:59:59');
const UUIDS = quoted(
  '00000001-0000-1000-8000-000000000002',
  '00000002-0000-1000-8000-000000000001',
  'f0000000-0001-4000-8000-000000000000',
);
const BYTES = ['00', 'ff00', 'ff', '80c3'];
const LABELS = ['z', 'a', 'm'];
const DECIMAL = { type: 'decimal', precision: 30, scale: 20 };

export const COLUMN_TYPES = {
  postgres: [
    ...['smallint', 'integer', 'money'].map((name) => type(name, ...SMALL)),
    type('bigint', ...HUGE),
    type('real', ...FRACTIONS, "'NaN'", "'-Infinity'"),
    type('double precision', ...DOUBLES),
    type(DECIMAL, ...EXACT),
    ...['varchar', 'text', { type: 'char', length: 4 }].map((name) => type(name, ...TEXTS)),
    type('boolean', 'true', 'false'),
    ...['timestamp', 'timestamptz'].map((name) => type(name, ...MOMENTS)),
    type('date', ...DAYS),
    type('time', ...TIMES),
    type('timetz', ...quoted('10:00+02', '09:00+00', '08:00+00')),
    type('interval', ...quoted('1 day', '24 hours', '-1 mon', '00:00:00.000001')),
    type('uuid', ...UUIDS),
    type('bytea', ...BYTES.map((hex) => `decode('${hex}', 'hex')`)),
    type({ type: 'enum', enum: LABELS }, ...quoted(...LABELS)),
    type('jsonb', ...quoted('{"a": 1}', '[2]', '"x"', '10', 'null')),
    type({ type: 'int', array: true }, ...quoted('{1,2}', '{}', '{10}', '{1,NULL}')),
    ...['inet', 'cidr'].map((name) => type(name, ...quoted('10.0.0.0/8', '9.0.0.1', '::1'))),
    type('macaddr', ...quoted('08:00:2b:01:02:03', 'ff:00:00:00:00:00')),
    type('bit varying', ...quoted('1', '01', '10')),
    type('int4range', ...quoted('[1,5)', '[1,10)', 'empty')),
    type('tsvector', ...quoted('a b', 'b')),
  ],
  mariadb: [
    ...['tinyint', 'smallint', 'mediumint', 'int'].map((name) => type(name, ...SMALL)),
    type('bigint', ...HUGE),
    type({ type: 'bigint', unsigned: true }, '18446744073709551615', '18446744073709551614', '1'),
    type('float', ...FRACTIONS),
    type({ type: 'float', precision: 7, scale: 2 }, '0.1', '0.11', '-2.7', '99999.99'),
    type('double', ...DOUBLES),
    type(DECIMAL, ...EXACT),
    ...['varchar', 'text', 'longtext', { type: 'char', length: 4 }].map((name) => type(name, ...TEXTS)),
    type({ type: 'varchar', charset: 'latin1', collation: 'latin1_bin' }, ...TEXTS),
    type('boolean', 'true', 'false'),
    ...['datetime', 'timestamp'].map((name) => type({ type: name, precision: 6 }, ...MOMENTS)),
    type('date', ...DAYS),
    type({ type: 'time', precision: 6 }, ...TIMES, "'-01:00:00'", "'100:00:00'"),
    type('year', '1999', '2026', '0'),
    type('uuid', ...UUIDS),
    type('inet6', ...quoted('::1', '::ffff:10.0.0.1', '2001:db8::9', '2001:db8::10')),
    ...['blob', { type: 'varbinary', length: 4 }, { type: 'binary', length: 4 }].map((name) =>
      type(name, ...BYTES.map((hex) => `X'${hex}'`)),
    ),
    type({ type: 'enum', enum: LABELS }, ...quoted(...LABELS)),
    type({ type: 'enum', enum: ['3', '1', '2'] }, ...quoted('1', '2', '3')),
    type({ type: 'set', enum: LABELS }, ...quoted('z', 'a', 'z,m', '')),
    type('bit', '0', '1'),
    type({ type: 'bit', precision: 12 }, '9', '10', '256', '4095'),
  ],
  sqlite: [
    type('integer', ...SMALL),
    type('bigint', ...HUGE),
    type('real', ...FRACTIONS),
    type('double', ...DOUBLES),
    type(DECIMAL, '1.5', '10', '-9'),
    ...['varchar', 'text', { type: 'varchar', collation: 'NOCASE' }].map((name) => type(name, ...TEXTS)),
    type('boolean', '1', '0'),
    type('datetime', ...MOMENTS),
    type('date', ...DAYS),
    type('time', ...TIMES),
    type('blob', ...BYTES.map((hex) => `X'${hex}'`)),
    type({ type: 'simple-enum', enum: LABELS }, ...quoted(...LABELS)),
    type('simple-array', ...quoted('a,b', 'b', '')),
  ],
};
