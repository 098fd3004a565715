import fc from 'fast-check';
import {
  AfterLoad,
  ChildEntity,
  Column,
  DataSource,
  Entity,
  In,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  SelectQueryBuilder,
  TableInheritance,
  VirtualColumn,
} from 'typeorm';
import { RawSqlResultsToEntityTransformer } from 'typeorm/query-builder/transformer/RawSqlResultsToEntityTransformer';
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
  isLoaded = false;

  @AfterLoad() noteLoad() {
    this.isLoaded = true;
  }
}

const entities = [Depot, Van, Lorry, Badge, Reading];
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
  'a relation has another path': (_depot, van) => (van.relations[0].propertyPath = 'home'),
};

describe.each(databases)("TypeORM's remembered texts on $name", (database) => {
  const t = useDatabase(database, { entities, schema: ['CREATE TABLE reading (id INT, amount INT)'] });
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

  it('serve a repeated read: its select list, its names, its entities and, on a server, its placeholders', async () => {
    await find();
    expect(await rememberedIn(find)).toBe(2 + Number(makesEntities) + Number(database.dialect !== 'sqlite'));
    expect(await find()).toMatchObject({ id: 1, name: 'north' });
  });

  it('equal those of plain TypeORM for generated builders that differ in little', async () => {
    const build = (dataSource, { entity, steps }) => {
      const builder = dataSource.createQueryBuilder(entity, 'a');
      for (const [name, n] of steps) STEPS[name](builder, n);
      return builder.getQueryAndParameters();
    };
    const remembered = await rememberedIn(() => {
      for (const program of fc.sample(programs, { seed, numRuns: 2000 }))
        expect([program, build(t.dataSource, program)]).toEqual([program, build(plain, program)]);
    });
    expect(remembered).toBeGreaterThan(1000);
  });

  it.each(Object.keys(CHANGES))('follow the metadata when %s', (change) => {
    const textsOf = (dataSource) =>
      [
        dataSource.createQueryBuilder(Depot, 'a').where('a.name = a.title'),
        dataSource.createQueryBuilder(Depot, 'a').select('a.name').mergeExpressionMap({ queryEntity: true }),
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
    await t.raw(`INSERT INTO reading VALUES ${rows}`);
    const readings = await t.as(1, () => t.repo(Reading).find({ order: { amount: 'ASC' } }));
    expect(readings.map(({ id, amount }) => `${id} ${amount}`)).toEqual(expected);
    expect(readings.filter((each) => !(each instanceof Reading && each.isLoaded))).toEqual([]);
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

  it('call a parameter that is a function each time', () => {
    const escape = (value) => t.dataSource.driver.escapeQueryWithParameters('SELECT :one', { one: value }, {});
    escape('text');
    expect([escape(() => '1'), escape(() => '2')]).toEqual([
      ['SELECT 1', []],
      ['SELECT 2', []],
    ]);
  });

  it.each([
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
