import {
  ChildEntity,
  Column,
  Entity,
  JoinColumn,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  RelationId,
  TableInheritance,
  ViewColumn,
  ViewEntity,
  VirtualColumn,
} from 'typeorm';
import { beforeAll, describe, expect, it } from 'vitest';
import { databases } from '../support/databases';
import { range, useDatabase } from '../support/harness';

@Entity('org')
class Org {
  @PrimaryColumn('int') id: number;
}

class Address {
  @Column('varchar', { nullable: true }) city: string;
}

/** The tenant is part of the key, in a column with capitals. */
@Entity('shelf', { orderBy: { code: 'DESC' } })
class Shelf {
  @PrimaryColumn('int') orgId: number;
  @PrimaryColumn('varchar') code: string;
  @Column(() => Address) address: Address;
  @OneToMany(() => Book, (book) => book.shelf, { eager: true, cascade: true }) books;
  @VirtualColumn('int', { query: (alias) => `SELECT COUNT(*) FROM book WHERE shelf_code = ${alias}.code` })
  size: number;
}

/** The tenant is known only as a relation. */
@Entity('book')
@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
class Book {
  @PrimaryGeneratedColumn('uuid') id: string;
  @ManyToOne(() => Org) @JoinColumn({ name: 'orgId' }) org;
  @ManyToOne(() => Shelf, (shelf) => shelf.books)
  @JoinColumn([
    { name: 'shelf_org', referencedColumnName: 'orgId' },
    { name: 'shelf_code', referencedColumnName: 'code' },
  ])
  shelf;
  @RelationId('org') owner: number;
}

@ChildEntity('Novel')
class Novel extends Book {}

@ViewEntity('shelf_view', {
  expression: (dataSource) =>
    dataSource.createQueryBuilder(Shelf, 's').select('s.orgId', 'orgId').addSelect('s.code', 'code').orderBy('s.code'),
})
class ShelfView {
  @ViewColumn() orgId: number;
  @ViewColumn() code: string;
}

describe.each(databases)('kinds of entities on $name', (database) => {
  const t = useDatabase(database, { entities: [Org, Shelf, Book, Novel, ShelfView] });
  const shelves = () => t.repo(Shelf);
  const codes = (list) => list.map(({ code }) => code).join('');
  const page = (query, read, options?) => t.as(1, () => t.guard.paginate({ pageSize: 2, ...query }, read, options));

  beforeAll(async () => {
    await t.use({ tenant: { column: 'orgId' }, limit: { rows: 3 } });
    await t.fill(Org, [{ id: 1 }, { id: 2 }]);
    for (const tenant of [1, 2]) {
      for (const [at, code] of [...'abcde'].entries()) {
        const shelf = shelves().create({ code, address: { city: `city ${9 - at}` } });
        await t.as(tenant, () => shelves().save(Object.assign(shelf, { books: range(at + 1, () => new Novel()) })));
      }
    }
  });

  it('limits by a composite key, with eager relations, a default order and a virtual column', async () => {
    const [list, total] = await t.as(1, () => shelves().findAndCount());
    // TypeORM 0.3.20 loads no virtual column here, with or without the guard.
    const [plain] = await t.guard.unguarded('test', () => shelves().find());
    const loaded = (size) => ('size' in plain ? size : NaN);
    expect([codes(list), total, list.map(({ books, size }) => [books.length, Number(size)])]).toEqual([
      'edc',
      5,
      [
        [5, loaded(5)],
        [4, loaded(4)],
        [3, loaded(3)],
      ],
    ]);
    expect(list[0].books[0]).toMatchObject({ owner: 1 });
  });

  it.each([
    [{}, 'ed', 'cb'],
    [{ sortBy: 'address.city', isAsc: false }, 'ab', 'cd'],
    [{ sortBy: 'size' }, 'ab', 'cd'],
  ])('pages by %j', async (sort, first, second) => {
    const [read, options] = [() => shelves().find(), { sortable: ['address.city', 'size'] }];
    const byOffset = await page({ ...sort, pageNo: 2 }, read, options);
    expect([codes(byOffset.list), byOffset.total]).toEqual([second, 5]);
    const start = await page(sort, read, { ...options, mode: 'cursor' });
    expect([
      codes(start.list),
      codes((await page({ ...sort, cursor: start.nextCursor }, read, { ...options, mode: 'cursor' })).list),
    ]).toEqual([first, second]);
  });

  it('pages a child entity, a partial select and a view', async () => {
    expect(await page({}, () => t.repo(Novel).find())).toMatchObject({
      total: 15,
      list: [expect.any(Novel), expect.any(Novel)],
    });
    expect(
      await page({ sortBy: 'code' }, () =>
        shelves().find({ select: { address: { city: true } }, loadEagerRelations: false }),
      ),
    ).toMatchObject({ total: 5, list: [{ address: { city: 'city 9' } }, {}] });
    expect(await page({ pageNo: 2 }, () => t.repo(ShelfView).find())).toMatchObject({
      total: 5,
      list: [{ code: 'c' }, { code: 'd' }],
    });
  });

  it('limits and pages a builder that does not select its primary key', async () => {
    const partial = () =>
      shelves().createQueryBuilder('s').innerJoin('s.books', 'b').select(['s.address.city', 'b.id']).getMany();
    const sizes = (list) => list.map(({ books }) => books.length);
    expect([sizes(await t.as(1, partial)), sizes((await page({}, partial)).list)]).toEqual([
      [5, 4, 3],
      [5, 4],
    ]);
  });

  it("pages a builder with a CTE and a subquery's parameters, and its raw rows", async () => {
    const builder = () =>
      shelves()
        .createQueryBuilder('s')
        .addCommonTableExpression(
          shelves().createQueryBuilder('x').select('x.code', 'code').where('x.code > :low', { low: 'a' }),
          'later',
        )
        .innerJoinAndSelect('s.books', 'b')
        .where(
          (outer) =>
            `s.code IN ${outer.subQuery().select('l.code').from('later', 'l').where('l.code < :high', { high: 'e' }).getQuery()}`,
        );
    expect(await page({ sortBy: 'code' }, () => builder().getMany())).toMatchObject({
      total: 3,
      list: [{ code: 'b' }, { code: 'c' }],
    });
    expect(await page({}, () => builder().getRawMany())).toMatchObject({ total: 9 });
  });

  it.runIf(database.dialect !== 'sqlite')('limits a locking read', () =>
    t.as(1, () =>
      t.dataSource.transaction(async (manager) => {
        const read = manager
          .createQueryBuilder(Shelf, 's')
          .innerJoinAndSelect('s.books', 'b')
          .setLock('pessimistic_write');
        expect(codes(await read.getMany())).toBe('edc');
      }),
    ),
  );
});
