import fc from 'fast-check';
import PgResult from 'pg/lib/result';
import {
  AfterLoad,
  Brackets,
  ChildEntity,
  Column,
  DataSource,
  Entity,
  In,
  JoinColumn,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  SelectQueryBuilder,
  TableInheritance,
  VirtualColumn,
} from 'typeorm';
import { RawSqlResultsToEntityTransformer } from 'typeorm/query-builder/transformer/RawSqlResultsToEntityTransformer';
import { Broadcaster } from 'typeorm/subscriber/Broadcaster';
import { afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import { currentContext } from '../../lib/context/frames';
import { newMemo, proof } from '../../lib/typeorm/shortcuts/memo';
import { digestOf, isTested } from '../../lib/typeorm/shortcuts/tested-code';
import { databases } from '../support/databases';
import { range, useDatabase } from '../support/harness';
import { seed } from '../support/scale';

class Spot {
  @Column('varchar', { nullable: true }) city;
}

@Entity('depot')
class Depot {
  @PrimaryColumn('int') id;
  @Column('int', { name: 'tenant_id' }) tenantId;
  @Column('varchar', { nullable: true }) name;
  @Column('varchar', { nullable: true, select: false }) code;
  @Column(() => Spot) spot;
  @OneToMany(() => Van, 'depot') vans;
  @OneToMany(() => Crate, 'depot') crates;
}

@Entity('van')
@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
class Van {
  @PrimaryColumn('int') id;
  @Column('int', { name: 'tenant_id' }) tenantId;
  @Column('varchar', { name: 'plate', nullable: true }) name;
  @ManyToOne(() => Depot, 'vans') depot;
}

@ChildEntity()
class Lorry extends Van {
  @Column('int', { nullable: true }) axles;
}

@Entity('crate')
class Crate {
  @PrimaryColumn('int') id;
  @ManyToOne(() => Depot, 'crates', { createForeignKeyConstraints: false }) depot;
  @OneToMany(() => Reading, 'crate') readings;
}

@Entity('badge')
class Badge {
  @PrimaryColumn('int') id;
  @ManyToOne(() => Depot) depot;
  @VirtualColumn('varchar', { query: () => `'for ${currentContext().who.principal.tenantId}'` }) label;
}

/** Its table has no key, so ids may repeat or be NULL. */
@Entity('reading', { synchronize: false })
class Reading {
  @PrimaryColumn('int') id;
  @Column('int', { transformer: { from: (value) => value * 10, to: (value) => value } }) amount;
  @ManyToOne(() => Crate, 'readings') @JoinColumn({ name: 'crate' }) crate;
  isLoaded = false;

  @AfterLoad() noteLoad() {
    this.isLoaded = true;
  }
}

const entities = [Depot, Van, Lorry, Crate, Badge, Reading];
const transformer = RawSqlResultsToEntityTransformer.prototype;
/** TypeORM 0.3.20 drops some entities by their values, so it makes them all itself. */
const makesEntities = isTested(transformer.transform);

const SELECTIONS = ['a', 'b', 'a.id', 'a.name', 'a.code', 'a.spot.city', 'b.name', 'a.depot', 'COUNT(a.name)'];
const STEPS = {
  select: (builder, n) => builder.select(SELECTIONS[n % SELECTIONS.length]),
  addSelect: (builder, n) => builder.addSelect(SELECTIONS[n % SELECTIONS.length], n > 5 ? `x${n % 2}` : undefined),
  join: (builder, n) => builder.leftJoin([Van, Depot, Lorry, 'nowhere'][n % 4], n > 7 ? 'c' : 'b', 'b.name = a.name'),
  addFrom: (builder, n) => builder.addFrom([Van, Depot, '(SELECT 1)', '(SELECT 2)'][n % 4], n > 7 ? 'c' : 'b'),
  distinct: (builder, n) => builder.distinct([true, false, '0'][n % 3]),
  distinctOn: (builder, n) => builder.distinctOn([SELECTIONS[n % SELECTIONS.length]]),
  hints: (builder, n) => (n % 2 ? builder.maxExecutionTime(n) : builder.useIndex(`i${n}`)),
  unescaped: (builder) => builder.disableEscaping(),
  forEntities: (builder) => Object.assign(builder.expressionMap, { queryEntity: true }),
  unprefixed: (builder) => Object.assign(builder.expressionMap, { aliasNamePrefixingEnabled: false }),
  where: (builder, n) =>
    builder.andWhere('a.name IN (:one, :two, :one)', [{ one: n }, { two: n }, { two: n, one: 'x' }][n % 3]),
  relation(builder, n) {
    const { propertyPath } = builder.expressionMap.mainAlias.metadata.relations.at(n % 2 ? 0 : -1);
    builder[n > 4 ? 'leftJoin' : 'innerJoin'](`a.${propertyPath}`, n > 7 ? 'c' : 'b', [undefined, '1 = 1', ''][n % 3]);
  },
  order: (builder, n) => builder.addOrderBy(SELECTIONS[2 + (n % 2)], n > 4 ? 'ASC' : 'DESC'),
  group: (builder, n) => (n % 2 ? builder.groupBy('a.name') : builder.having(`COUNT(a.name) > ${n % 4}`)),
  window: (builder, n) => builder.limit(1 + (n % 2)).offset(n > 4 ? 1 : undefined),
  comment: (builder, n) => builder.comment(`${n % 2}`),
  asSubquery: (builder) => Object.assign(builder.expressionMap, { subQuery: true }),
  cte: (builder, n) => builder.addCommonTableExpression(`SELECT ${n % 2}`, 'w'),
  takenName: (builder, n) => builder.setParameter(`orm_param_${n % 2}`, n),
  brackets: (builder, n) => builder.andWhere(new Brackets((inner) => inner.where({ id: n }))),
  list: (builder, n) => builder.andWhere({ id: In(range(n % 3)) }),
};
const programs = fc.record({
  entity: fc.constantFrom(Depot, Van, Lorry),
  steps: fc.array(fc.tuple(fc.constantFrom(...Object.keys(STEPS)), fc.nat(9)), { maxLength: 3 }),
});

const columnOf = (metadata, name) => metadata.findColumnWithPropertyName(name);
const CHANGES = {
  'a column is selected': (depot) => (columnOf(depot, 'code').isSelect = true),
  'a column has another name': (depot) => (columnOf(depot, 'name').databaseName = 'code'),
  'a property has another path': (depot) => (columnOf(depot, 'name').propertyPath = 'title'),
  'a column is dropped': (depot) => depot.columns.splice(depot.columns.indexOf(columnOf(depot, 'name')), 1),
  'a column becomes virtual': (depot) =>
    Object.assign(columnOf(depot, 'name'), { isVirtualProperty: true, query: () => '1' }),
  'the primary key is another': (depot) => (depot.primaryColumns[0] = columnOf(depot, 'code')),
  'the table is in another schema': (depot) => (depot.tablePath = 'other.depot'),
  'a joined table is in another schema': (_depot, van) => (van.tablePath = 'other.van'),
  'a key points at another column': (depot, van) =>
    (van.relations[0].joinColumns[0].referencedColumn = columnOf(depot, 'code')),
  'a relation has another path': (_depot, van) => (van.relations[0].propertyPath = 'home'),
};

describe.each(databases)("TypeORM's remembered texts on $name", (database) => {
  const t = useDatabase(database, { entities, schema: ['CREATE TABLE reading (id INT, amount INT, crate INT)'] });
  /** It is never connected, and builds texts alone. */
  let plain;
  const rebuild = () => Promise.all([plain, t.dataSource].map((dataSource) => dataSource.buildMetadatas()));
  const rememberedIn = async (work) => {
    const { compared } = proof;
    await work();
    return proof.compared - compared;
  };
  const find = () => t.as(1, () => t.repo(Depot).findOneBy({ id: 1 }));

  beforeAll(async () => {
    await t.use({ tenant: true });
    await t.fill(Depot, [{ id: 1, tenantId: 1, name: 'north', code: 'N' }]);
    await t.fill(Badge, [{ id: 1 }]);
    plain = new DataSource({ ...t.options, entities });
    Object.assign(plain.driver, { database: t.dataSource.driver.database });
    await rebuild();
  });

  afterEach(async () => {
    vi.restoreAllMocks();
    await rebuild();
  });

  it("serve a repeated read: its text, list and names, its entities, a server's placeholders and pg's blank row", async () => {
    const find = () => t.as(1, () => t.repo(Depot).findOne({ where: { id: 1 }, withDeleted: true }));
    await find();
    const ofDriver = [
      database.dialect !== 'sqlite',
      database.dialect === 'postgres' && isTested(PgResult.prototype.addFields),
    ];
    expect(await rememberedIn(find)).toBe(3 + [makesEntities, ...ofDriver].filter(Boolean).length);
    expect(await find()).toMatchObject({ id: 1, name: 'north' });
  });

  it('equal those of plain TypeORM for generated builders that differ in little', async () => {
    const build = (dataSource, { entity, steps }) => {
      const builder = dataSource.createQueryBuilder(entity, 'a');
      for (const [name, n] of steps) STEPS[name](builder, n);
      return builder.getQueryAndParameters();
    };
    const remembered = await rememberedIn(() => {
      for (const program of fc.sample(programs, { seed, numRuns: 4000 }))
        expect([program, build(t.dataSource, program)]).toEqual([program, build(plain, program)]);
    });
    expect(remembered).toBeGreaterThan(1000);
  });

  it.each(Object.keys(CHANGES))('follow the metadata when %s', (change) => {
    const textsOf = (dataSource) =>
      [
        dataSource.createQueryBuilder(Depot, 'a').where('a.name = a.title'),
        dataSource.createQueryBuilder(Depot, 'a').select('a.name').mergeExpressionMap({ queryEntity: true }),
        dataSource.createQueryBuilder(Depot, 'a').leftJoin('a.vans', 'b'),
        dataSource.createQueryBuilder(Van, 'a').where('a.home = 1 OR a.depot.id = 1'),
      ].map((builder) => builder.getQuery());
    const before = textsOf(t.dataSource);
    for (const each of [plain, t.dataSource]) CHANGES[change](each.getMetadata(Depot), each.getMetadata(Van));
    expect(textsOf(t.dataSource)).toEqual(textsOf(plain));
    expect(textsOf(t.dataSource)).not.toEqual(before);
  });

  it("never hold what a virtual column's query() gave another tenant", async () => {
    // TypeORM 0.3.20 selects a virtual column only by name.
    const alone = () => t.repo(Badge).find({ select: { id: true, label: true } });
    const joined = () =>
      t.repo(Depot).createQueryBuilder('d').leftJoin(Badge, 'b', '1 = 1').addSelect('b.label').getQuery();
    for (const tenant of [1, 2, 1, 3]) {
      expect(await t.as(tenant, alone)).toMatchObject([{ label: `for ${tenant}` }]);
      expect(t.as(tenant, joined)).toContain(`'for ${tenant}'`);
    }
  });

  it.each([
    ['(1, 1), (2, 2)', ['1 10', '2 20']],
    ['(1, 1), (1, 2), (2, 3)', ['1 10', '2 30']],
    ['(NULL, 1), (2, 2), (NULL, 3)', ['null 10', '2 20']],
    ['(NULL, NULL)', []],
  ])('leave the entities of the rows %s as TypeORM makes them', async (rows, expected) => {
    await t.empty('reading');
    await t.raw(`INSERT INTO reading (id, amount) VALUES ${rows}`);
    const readings = await t.as(1, () => t.repo(Reading).find({ order: { amount: 'ASC' } }));
    expect(readings.map(({ id, amount }) => `${id} ${amount}`)).toEqual(expected);
    expect(readings.filter((each) => !(each instanceof Reading && each.isLoaded))).toEqual([]);
  });

  it.each([
    ['(1, 1, 1), (2, 2, 1)', [1, 2]],
    ['(1, 1, 1), (1, 2, 1)', [1]],
    ['(NULL, 1, 1)', [null]],
  ])('leave joined entities as TypeORM makes them, with the readings %s', async (rows, readings) => {
    await t.empty('reading', 'crate');
    await t.fill(Crate, [
      { id: 1, depot: { id: 1 } },
      { id: 2, depot: { id: 9 } },
      { id: 3, depot: { id: 1 } },
    ]);
    await t.raw(`INSERT INTO reading VALUES ${rows}`);
    const options = { relations: { depot: { crates: true }, readings: true }, order: { id: 'ASC' } } as const;
    const crates = await t.as(1, () => t.repo(Crate).find(options));
    expect(
      crates.map((each) => [each.id, each.depot && each.depot.crates.length, each.readings.map(({ id }) => id).sort()]),
    ).toEqual([
      [1, 2, readings],
      [2, null, []],
      [3, 2, []],
    ]);
    expect(crates[0].readings.every(({ isLoaded }) => isLoaded)).toBe(true);
  });

  it("make joined entities without TypeORM's transformer", async () => {
    await t.empty('reading');
    const read = (relations) => t.as(1, () => t.repo(Depot).find({ relations }));
    // Vans have subclasses.
    const [whole, inherited] = [() => read({ crates: true }), () => read({ vans: true })];
    await Promise.all([whole(), inherited()]);
    expect((await rememberedIn(whole)) - (await rememberedIn(inherited))).toBe(Number(makesEntities));
  });

  it('keep apart two results that differ only in an early column', async () => {
    const read = async (name) => (await t.raw(`SELECT 'x' AS ${name}, 'y' AS z`))[0];
    for (const name of ['a', 'a', 'b', 'a']) expect(await read(name)).toEqual({ [name]: 'x', z: 'y' });
  });

  it('leave the text to a method that one builder has of its own', () => {
    const builder = () => t.dataSource.createQueryBuilder(Depot, 'a');
    builder().getQuery();
    expect(Object.assign(builder(), { createSelectExpression: () => 'SELECT 7' }).getQuery()).toBe('SELECT 7');
  });

  it('leave the entities to a transformer that is patched', async () => {
    await find();
    vi.spyOn(transformer, 'transform').mockReturnValue([{ name: 'patched' }]);
    expect(await find()).toEqual({ name: 'patched' });
  });

  it.each(['loadRawResults', 'executeEntitiesAndRawResults', 'getOne'])(
    'go through a later patch of %s',
    async (name) => {
      await find();
      const spy = vi.spyOn(SelectQueryBuilder.prototype as never, name);
      expect(await find()).toMatchObject({ name: 'north' });
      expect(spy).toHaveBeenCalledOnce();
    },
  );

  it.each(['hasParameter', 'setParameter', 'createParameter'])(
    'name parameters through a later patch of %s',
    async (name) => {
      const spy = vi.spyOn(SelectQueryBuilder.prototype as never, name);
      expect(await find()).toMatchObject({ name: 'north' });
      expect(spy).toHaveBeenCalled();
    },
  );

  it('tell of an event that no one hears through a later patch of broadcast', async () => {
    const spy = vi.spyOn(Broadcaster.prototype, 'broadcast');
    await t.as(1, () => t.repo(Depot).update(1, { code: 'N' }));
    expect(spy.mock.calls.map(([event]) => event)).toEqual(expect.arrayContaining(['BeforeUpdate', 'AfterUpdate']));
  });

  it('call a parameter that is a function each time', () => {
    const escape = (value) => t.dataSource.driver.escapeQueryWithParameters('SELECT :one', { one: value }, {});
    escape('text');
    expect([escape(() => '1'), escape(() => '2')]).toEqual([
      ['SELECT 1', []],
      ['SELECT 2', []],
    ]);
  });

  it.each([
    'getQuery',
    'createJoinExpression',
    'createSelectExpression',
    'replacePropertyNamesForTheWholeQuery',
    'buildEscapedEntityColumnSelects',
    'getTableName',
    'escape',
  ])('are not used where %s is other code than was tested, and the guard still holds', async (name) => {
    await find();
    const all = await rememberedIn(find);
    const spy = vi.spyOn(SelectQueryBuilder.prototype as never, name);
    await find();
    expect(await rememberedIn(find)).toBeLessThan(all);
    expect(spy).toHaveBeenCalled();
    expect(await t.as(2, () => t.repo(Depot).findOneBy({ id: 1 }))).toBeNull();
  });
});

describe('the shortcuts', () => {
  it('know the methods of the installed TypeORM', () => {
    const methods = SelectQueryBuilder.prototype as unknown as Record<string, object>;
    const names = ['createSelectExpression', 'replacePropertyNamesForTheWholeQuery', 'buildEscapedEntityColumnSelects'];
    const unknown = names.filter((name) => !isTested(methods[name]));
    expect(unknown.map((name) => `${name} ${digestOf(methods[name])}`)).toEqual([]);
  });

  it('keep a bounded size, however many texts they are given', () => {
    const memo = newMemo<string>(({ length }) => length);
    for (const n of range(20_000)) memo.set(`${n}`.padEnd(500), 'x'.repeat(500));
    memo.set('long', 'x'.repeat(100_000));
    expect(memo.size).toBeLessThan(2000);
    expect([memo.has('20000'.padEnd(500)), memo.has('long')]).toEqual([true, false]);
  });
});
