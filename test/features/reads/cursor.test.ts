import { Column, Entity, OneToMany, ManyToOne, PrimaryColumn } from 'typeorm';
import { beforeAll, describe, expect, it } from 'vitest';
import { databases, describeOn, named } from '../../support/databases';
import { expectRefusal, ids, range, useDatabase } from '../../support/harness';

/** As many digits as a double has, in the longest forms that a server prints. */
const DOUBLES = [
  '-1.2345678901234567e-100',
  '-1.2345678901234568e-15',
  '-1.2345678901234568e-5',
  '0.30000000000000004e0',
  '1.2345678901234567e300',
];

describeOn(named('mysql'))('a cursor over JSON on $name', (database) => {
  const t = useDatabase(database, {
    schema: [
      'CREATE TABLE doc (id INT PRIMARY KEY, body JSON)',
      `INSERT INTO doc VALUES (1, '"b"'), (2, '10'), (3, '"12"'), (4, '9'), (5, 'true'), (6, 'true')`,
    ],
  });

  it('walks strings and numbers, and is refused at any other value', async () => {
    await t.use();
    const read = () => t.query('SELECT id FROM doc ORDER BY body, id');
    const seen = [];
    const walk = async (cursor) => {
      const page = await t.guard.paginate({ pageSize: 1, cursor }, read, { mode: 'cursor' });
      seen.push(page.list[0].id);
      return walk(page.nextCursor);
    };
    await expectRefusal(walk(undefined), 'NOT_PAGEABLE', /JSON_UNQUOTE/);
    expect(seen).toEqual([4, 2, 3, 1]);
  });
});

describe.each(databases)('cursors on $name', (database) => {
  const isSqlite = database.dialect === 'sqlite';

  @Entity('reading')
  class Reading {
    @PrimaryColumn('int') id: number;
    @Column('int', { name: 'tenant_id' }) tenantId: number;
    @Column('int', { nullable: true }) level: number;
    @Column('varchar', { nullable: true }) label: string;
    @Column({ type: database.dialect === 'postgres' ? 'timestamp' : 'datetime', precision: 6 }) at: Date;
    @Column('bigint') huge: string;
    @Column(database.dialect === 'mariadb' ? 'float' : 'real') ratio: number;
    @Column('double precision') fine: number;
    @Column('decimal', { precision: 30, scale: 20 }) price: string;
    @Column({ type: isSqlite ? 'simple-enum' : 'enum', enum: ['z', 'a', 'm'] }) kind: string;
    @Column('boolean') flag: boolean;
    @OneToMany(() => Remark, (remark) => remark.reading) remarks;
  }

  @Entity('remark')
  class Remark {
    @PrimaryColumn('int') id: number;
    @ManyToOne(() => Reading, (reading) => reading.remarks) reading;
  }

  const t = useDatabase(database, { entities: [Reading, Remark] });
  const FIELDS = ['id', 'level', 'label', 'at', 'huge', 'ratio', 'fine', 'price', 'kind', 'flag'];
  const page = (query, read, options = {}) =>
    t.as(1, () => t.guard.paginate({ pageSize: 4, ...query }, read, { mode: 'cursor', ...options }));
  const find = () => t.repo(Reading).find();
  const insert = (n, tenant = 1) =>
    t.raw(
      `INSERT INTO reading (tenant_id, ${FIELDS}) VALUES (${tenant}, ${n}, ${n % 4 ? n % 3 : 'NULL'}, ${n % 5 ? `'é''${n % 4}'` : 'NULL'}, ` +
        `'2026-01-01 00:00:00.00000${n % 7}', 900719925474099${n % 6}, 0.${n % 4}1, ${DOUBLES[n % 5]}, 1.0000000000000000000${n % 3}, '${'zam'[n % 3]}', ${n % 2 === 0})`,
    );

  async function walk(query, read, options?, between = async () => {}) {
    const items = [];
    for (let cursor, pages = 0; cursor !== null && pages < 50; pages++) {
      const result = await page({ ...query, cursor }, read, options);
      expect(result.hasNext).toBe(result.nextCursor !== null);
      items.push(...result.list);
      cursor = result.nextCursor;
      await between();
    }
    return items;
  }

  beforeAll(async () => {
    await t.use({ tenant: true });
    for (const n of range(26)) await insert(n, n > 23 ? 2 : 1);
    await t.fill(
      Remark,
      range(46, (n) => ({ id: n, reading: { id: Math.ceil(n / 2) } })),
    );
  });

  it.each(
    FIELDS.flatMap((field) => [
      [field, 'ASC'],
      [field, 'DESC'],
    ]),
  )('walks by %s %s', async (sortBy, direction) => {
    const expected = await t.column(
      `SELECT id FROM reading WHERE tenant_id = 1 ORDER BY ${sortBy} ${direction}, id ${direction}`,
    );
    const query = { sortBy, isAsc: direction === 'ASC' };
    expect(ids(await walk(query, find))).toEqual(expected);
    expect(ids(await walk(query, () => t.query('SELECT * FROM reading'), { sortable: FIELDS }))).toEqual(expected);
  });

  it("walks by the query's own order, with whole entities and no extra columns", async () => {
    const expected = await t.column('SELECT id FROM reading WHERE tenant_id = 1 ORDER BY level DESC, label, id');
    const entities = await walk({}, () =>
      t.repo(Reading).find({ relations: { remarks: true }, order: { level: 'DESC', label: 'ASC' } }),
    );
    expect(ids(entities)).toEqual(expected);
    expect(entities.filter(({ remarks }) => remarks.length !== 2)).toEqual([]);
    const rows = await walk({}, () =>
      t.query('SELECT r.id, r.level AS l, label FROM reading r WHERE id > ? ORDER BY r.level DESC, label', [0]),
    );
    expect([ids(rows), Object.keys(rows[0])]).toEqual([expected, ['id', 'l', 'label']]);
  });

  it('refuses what it cannot walk exactly', async () => {
    await expectRefusal(
      page({}, () => t.query('SELECT r.id FROM reading r, remark')),
      'NOT_PAGEABLE',
      /key/,
    );
    await expectRefusal(
      page({}, () => t.repo(Reading).find({ relations: { remarks: true }, order: { remarks: { id: 'ASC' } } })),
      'NOT_PAGEABLE',
    );
  });

  it('refuses a damaged cursor, and one from another sort', async () => {
    const { nextCursor } = await page({ sortBy: 'level' }, find);
    for (const cursor of [
      'x',
      nextCursor.slice(0, -1),
      nextCursor.replace('v1.W', 'v1.X'),
      nextCursor.replace('v1', 'v2'),
      `${nextCursor}.`,
    ]) {
      expect(
        (await expectRefusal(page({ sortBy: 'level', cursor }, find), 'INVALID_CURSOR', /"cursor"/)).statusCode,
      ).toBe(400);
    }
    await expectRefusal(page({ sortBy: 'label', cursor: nextCursor }, find), 'INVALID_CURSOR');
  });

  it('reads a stored cursor of format v1', async () => {
    expect(ids((await page({ cursor: 'v1.WyI0Il0.rxKdN7x8qZS' }, find)).list)).toEqual([5, 6, 7, 8]);
  });

  it('neither loses nor repeats a row while others insert', async () => {
    let next = 100;
    const seen = ids(await walk({ sortBy: 'level' }, find, {}, () => insert(next++)));
    expect(new Set(seen).size).toBe(seen.length);
    expect(seen).toEqual(expect.arrayContaining(range(23)));
  });
});
