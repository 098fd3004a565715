import { Column, Entity, In, Index, ManyToOne, OneToMany, PrimaryColumn, Unique } from 'typeorm';
import { beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { databases, describeOn, where } from '../../support/databases';
import { ids, range, useDatabase } from '../../support/harness';
import { logged } from '../../support/logs';

@Entity('shelf')
@Unique(['tenantId', 'code'])
class Shelf {
  @PrimaryColumn('int') id: number;
  @Column('int', { name: 'tenant_id' }) tenantId: number;
  @Column('varchar') code: string;
  @Column('int') floor: number;
  @OneToMany(() => Book, (book) => book.shelf) books;
}

@Entity('book')
class Book {
  @PrimaryColumn('int') id: number;
  @PrimaryColumn('int') part: number;
  @ManyToOne(() => Shelf, (shelf) => shelf.books) shelf;
}

@Entity('pass')
@Index(['code'], { unique: true, where: 'valid = 1' })
class Pass {
  @PrimaryColumn('int') id: number;
  @Column('int') code: number;
  @Column('int') valid: number;
}

describeOn(where(({ dialect }) => dialect !== 'mariadb'))('a read by a partial index on $name', (database) => {
  const t = useDatabase(database, { entities: [Pass] });

  it('may have as many rows as it holds values, and no more', async () => {
    await t.use({ limit: { rows: 5 } });
    await t.fill(
      Pass,
      range(40, (id) => ({ id, code: id > 8 ? 1 : id, valid: Number(id <= 8) })),
    );
    const codes = range(8);
    const raw = (more) => t.query(`SELECT id FROM pass WHERE code IN (${codes})${more}`);
    const find = (more) => t.repo(Pass).findBy({ code: In(codes), ...more });
    const reads = [await raw(' AND valid = 1'), await find({ valid: 1 })];
    expect([reads.map(({ length }) => length), logged(/was cut/)]).toEqual([[8, 8], []]);
    for (const rows of [await raw(''), await find({})]) expect(rows.length).toBeLessThan(20);
  });
});

describe.each(databases)('reads that the default limit must not harm on $name', (database) => {
  const t = useDatabase(database, { entities: [Shelf, Book] });
  const shelves = () => t.repo(Shelf);
  const listed = range(8);
  const joined = () => shelves().createQueryBuilder('s').leftJoinAndSelect('s.books', 'b');
  beforeAll(async () => {
    await t.use();
    await t.fill(
      Shelf,
      range(10, (n) => ({ id: n, tenantId: n === 8 ? 2 : 1, code: `c${n}`, floor: n % 2 })),
    );
    await t.fill(
      Book,
      range(20, (n) => ({ id: n, part: 1, shelf: { id: Math.ceil(n / 2) } })),
    );
  });
  beforeEach(() => t.use({ tenant: true, limit: { rows: 5 } }));

  it.each([
    ['primary keys', () => shelves().findBy({ id: In(listed) })],
    ['keys that are unique in a tenant', () => shelves().findBy({ code: In(listed.map((n) => `c${n}`)) })],
    ['alternatives', () => shelves().findBy(listed.map((id) => ({ id })))],
    ['keys, with collections', () => shelves().find({ where: { id: In(listed) }, relations: { books: true } })],
    ['keys, after a skip', () => joined().whereInIds(range(9)).orderBy('s.id', 'DESC').skip(1).getMany()],
    [
      'composite keys',
      () =>
        t
          .repo(Book)
          .createQueryBuilder()
          .whereInIds(range(7, (id) => ({ id, part: 1 })))
          .getMany(),
    ],
    [
      'keys, in raw SQL',
      () => t.query(`SELECT id FROM shelf WHERE floor >= 0 AND id IN (${listed.map(() => '?')})`, listed),
    ],
    ...(database.dialect === 'sqlite'
      ? []
      : [
          [
            'keys, in one parameter',
            () =>
              t.query(
                `SELECT id FROM shelf WHERE id ${database.dialect === 'postgres' ? '= ANY(?::int[])' : 'IN (?)'}`,
                [listed],
              ),
          ],
        ]),
    ...(database.dialect === 'postgres'
      ? ['id = ANY(CAST(? AS int[]))', 'id IN (SELECT unnest(?::int[]))'].map((where) => [
          `keys, as ${where}`,
          () => t.query(`SELECT id FROM shelf WHERE ${where}`, [listed]),
        ])
      : []),
    ...(database.dialect === 'sqlite'
      ? ['?', 'CAST(? AS text)'].map((list) => [
          `keys, as JSON in ${list}`,
          () =>
            t.query(`SELECT id FROM shelf WHERE id IN (SELECT value FROM json_each(${list}))`, [
              JSON.stringify(listed),
            ]),
        ])
      : []),
  ])('gives all of a read that lists its %s', async (_name, read) => {
    expect([ids(await t.as(1, read)).sort(), logged(/was cut/)]).toEqual([range(7), []]);
  });

  it.each([
    ['other columns', () => shelves().findBy({ floor: In([0, 1, 2, 3, 4, 5, 6]) })],
    ['part of a key', () => t.repo(Book).findBy({ id: In(listed) })],
    ['keys or something else', () => shelves().findBy([{ id: In(listed) }, { floor: 0 }])],
    ['what a subquery gives', () => t.query('SELECT id FROM shelf WHERE id IN (SELECT id FROM book)')],
    ['the keys that it does not want', () => t.query('SELECT id FROM shelf WHERE id NOT IN (21, 22, 23, 24, 25, 26)')],
  ])('still cuts one that lists %s', async (_name, read) => {
    expect([(await t.as(1, read)).length, logged(/was cut/).length]).toEqual([5, 1]);
  });

  it.each([
    ['an inline alias', (builder) => builder.addSelect('0 - s.id AS score').orderBy('score')],
    ['a position', (builder) => builder.orderBy('1', 'DESC')],
    ['two terms in one', (builder) => builder.orderBy('s.tenantId DESC, s.id', 'DESC')],
    ['a window', (builder) => builder.addSelect('SUM(b.part) OVER (ORDER BY b.id DESC)', 'running').orderBy('running')],
    ['a star beside it', (builder) => builder.addSelect('s.*').orderBy('1', 'DESC')],
  ])('gives the first entities, whole, of a join that is ordered by %s', async (_name, order) => {
    const list = await t.as(1, () => order(joined()).getMany());
    expect(list.map(({ id, books }) => [id, books.length])).toEqual([10, 9, 7, 6, 5].map((id) => [id, 2]));
  });

  it('lets clearDatabase() drop more tables than that', async () => {
    for (const n of range(8)) await t.query(`CREATE TABLE spare_${n} (id INT, tenant_id INT)`);
    const runner = t.dataSource.createQueryRunner();
    await runner.clearDatabase().finally(() => runner.release());
    expect(t.guard.report()).toMatchObject([{ unprotected: [], policies: { tenant: [] } }]);
    await expect(t.raw('SELECT id FROM spare_8')).rejects.toThrow(/spare_8/);
  });
});
