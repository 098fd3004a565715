import fc from 'fast-check';

const TEXTS = ['a', 'A', 'a ', 'b'];
const NUMBERS = [1, 2, 3];
const DIGITS = ['1', '01', '2'];

/** The type of the key in the parent, its type in the child, and values that some comparisons take for equal. */
const TYPES = {
  postgres: [
    ['int', 'int', NUMBERS],
    ['bigint', 'int', NUMBERS],
    ['text', 'int', DIGITS],
    ['text', 'text', TEXTS],
    ['varchar(9)', 'char(3)', TEXTS],
    ['char(3)', 'text', TEXTS],
    ['text', 'varchar(1)', TEXTS],
    ['text COLLATE "C"', 'text COLLATE "POSIX"', TEXTS],
    ['text', 'text COLLATE caseless', TEXTS],
    ['text COLLATE caseless', 'text COLLATE "C"', TEXTS],
    ['text COLLATE caseless', 'text COLLATE caseless', TEXTS],
    ['short', 'varchar(9)', TEXTS],
  ],
  mariadb: [
    ['int', 'int', NUMBERS],
    ['bigint', 'int', NUMBERS],
    ['varchar(9)', 'int', DIGITS],
    ['varchar(9)', 'varchar(9)', TEXTS],
    ['varchar(9) COLLATE utf8mb4_bin', 'char(3) COLLATE utf8mb4_bin', TEXTS],
    ['varchar(9) COLLATE utf8mb4_unicode_ci', 'varchar(9) COLLATE utf8mb4_general_ci', TEXTS],
    ['varchar(9) COLLATE latin1_bin', 'varchar(9) COLLATE utf8mb4_general_ci', TEXTS],
    ['varchar(9) COLLATE utf8mb4_bin', 'varchar(9) COLLATE utf8mb4_general_ci', TEXTS],
  ],
  sqlite: [
    ['int', 'int', NUMBERS],
    ['text', 'int', DIGITS],
    ['int', 'text', DIGITS],
    ['text', 'uuid', DIGITS],
    ['text', 'text', TEXTS],
    ['text', 'text COLLATE NOCASE', TEXTS],
    ['text COLLATE NOCASE', 'text', TEXTS],
    ['text COLLATE RTRIM', 'varchar(9)', TEXTS],
  ],
};

const EVERYWHERE = ['primary', 'primary', 'primary', 'unique', 'unique', 'perTenant', 'none'];
const INDEXES = {
  postgres: [...EVERYWHERE, 'primary', 'partial', 'invalid', 'deferrable', 'expression', 'otherCollation'],
  mariadb: EVERYWHERE,
  sqlite: [...EVERYWHERE, 'partial', 'expression', 'otherCollation'],
};

const PARENTS = ['plain', 'plain', 'plain', 'plain', 'view'];
/** What the second table of the child's family has: no constraint, the child's own, or one to another table. */
const HEIRS = ['heir', 'boundHeir', 'heirOfHeir', 'strayHeir'];
const PARTITIONS = ['partitioned', 'boundPartitions'];

/** A schema of a parent with the tenant column, a child without it and a grandchild, and the rows that are tried. */
function designOf({ dialect }) {
  const one = (...options) => fc.constantFrom(...options);
  const isPostgres = dialect === 'postgres';
  const row = fc.record({ value: fc.nat(11), part: one(1, 1, 2), tenant: one(1, 2), member: fc.nat(1) });
  return fc.record({
    types: one(...TYPES[dialect]),
    isComposite: one(false, false, true),
    index: one(...INDEXES[dialect]),
    /** Where the database takes no such constraint, the key is a relation all the same. */
    link: one('constraint', 'constraint', 'relation'),
    parent: one(
      ...PARENTS,
      ...(isPostgres ? ['heir', 'heir', 'heir', 'heir', 'widerHeir', 'partitioned', 'partitioned'] : []),
    ),
    child: one('plain', ...(isPostgres ? ['plain', ...HEIRS, ...PARTITIONS] : [])),
    /** In the other schema, the child has its parent's name. */
    isNamesake: dialect === 'sqlite' ? fc.constant(false) : one(false, false, true),
    arePartsApart: fc.boolean(),
    parents: fc.array(row, { minLength: 5, maxLength: 8 }),
    picks: fc.array(fc.nat(999), { minLength: 8, maxLength: 8 }),
  });
}

export const designsFor = (database, count, seed) => fc.sample(fc.noBias(designOf(database)), { numRuns: count, seed });
