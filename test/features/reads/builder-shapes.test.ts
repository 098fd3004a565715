import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { beforeAll, describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { range, useDatabase } from '../../support/harness';

@Entity('crate')
class Crate {
  @PrimaryColumn('int') id: number;
  @Column('int', { name: 'tenant_id' }) tenantId: number;
  @Column('int', { nullable: true }) qty: number;
  @OneToMany(() => Bottle, (bottle) => bottle.crate) bottles;
}

@Entity('bottle')
class Bottle {
  @PrimaryColumn('int') id: number;
  @ManyToOne(() => Crate, (crate) => crate.bottles) crate;
}

const extracted = (value) => `JSON_EXTRACT(JSON_ARRAY(${value}), '$[0]')`;

/** What is added to the builder, and the one dialect that has it. */
const SHAPES: [string, (builder) => unknown, string?][] = [
  ['an order by OR', (builder) => builder.orderBy('c.id = 4 OR c.id = 7', 'DESC')],
  ['an order by NOT', (builder) => builder.orderBy('NOT c.id = 4')],
  ['an order by a comparison', (builder) => builder.orderBy('c.id > 4', 'DESC')],
  ['an order by IS NULL', (builder) => builder.orderBy('c.qty IS NULL').addOrderBy('c.qty', 'DESC')],
  ['an order by JSON numbers', (builder) => builder.orderBy(extracted('c.id % 4 * 4')), 'mariadb'],
  ['an order by JSON strings', (builder) => builder.orderBy(extracted("CONCAT('x', c.id % 2)")), 'mariadb'],
  ['a column selected again under an alias', (builder) => builder.addSelect('c.qty', 'stock').orderBy('stock')],
  ['a condition on an inline alias', (builder) => builder.addSelect('c.id * 2 AS twice').where('twice > 2'), 'sqlite'],
  ['take(0)', (builder) => builder.take(0)],
];

describe.each(databases)('limits and pages of a joined builder on $name', (database) => {
  const t = useDatabase(database, { entities: [Crate, Bottle] });
  beforeAll(async () => {
    await t.use({ tenant: true, limit: { rows: 4 } });
    await t.fill(
      Crate,
      range(10, (n) => ({ id: n, tenantId: n === 5 ? 2 : 1, qty: n % 4 ? n % 3 : null })),
    );
    await t.fill(
      Bottle,
      range(20, (n) => ({ id: n, crate: { id: Math.ceil(n / 2) } })),
    );
  });

  it.each(SHAPES.filter(([, , dialect]) => !dialect || dialect === database.dialect))(
    'are exact with %s',
    async (_name, shape) => {
      await expectExact(() => {
        const builder = t.repo(Crate).createQueryBuilder('c').leftJoinAndSelect('c.bottles', 'b');
        shape(builder);
        return builder.addOrderBy('c.id').addOrderBy('b.id').getMany();
      });
    },
  );

  it.runIf(database.dialect === 'postgres').each(['unnest(ARRAY[1, 2])', "regexp_matches('aaa', 'a', 'g')"])(
    'are exact without the join, where %s multiplies the rows',
    (set) => expectExact(() => t.repo(Crate).createQueryBuilder('c').addSelect(set, 'item').orderBy('c.id').getMany()),
  );

  async function expectExact(read) {
    const whole = (await t.guard.unguarded('test', read)).filter(({ tenantId }) => tenantId === 1);
    expect(await t.as(1, read)).toEqual(whole.slice(0, 4));
    for (const mode of ['offset', 'cursor']) {
      const list = [];
      for (let pageNo = 1, cursor; pageNo <= 3; pageNo++) {
        const page = await t.as(1, () => t.guard.paginate({ pageNo, pageSize: 3, cursor }, read, { mode } as object));
        list.push(...page.list);
        cursor = page.nextCursor;
      }
      expect(list).toEqual(whole);
    }
  }
});
