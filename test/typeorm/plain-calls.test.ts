import fc from 'fast-check';
import { DataScope } from 'nestjs-data-guard';
import {
  AfterLoad,
  BeforeInsert,
  Column,
  CreateDateColumn,
  DeleteDateColumn,
  Entity,
  EntityManager,
  In,
  InsertQueryBuilder,
  JoinColumn,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  SelectQueryBuilder,
  UpdateDateColumn,
  UpdateQueryBuilder,
  VersionColumn,
} from 'typeorm';
import { QueryExpressionMap } from 'typeorm/query-builder/QueryExpressionMap';
import { afterEach, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { currentContext } from '../../lib/context/frames';
import { proof } from '../../lib/typeorm/shortcuts/memo';
import { transformsAsTested } from '../../lib/typeorm/shortcuts/plain-reads';
import { describeOn, where } from '../support/databases';
import { recordingInto, under, useDatabase } from '../support/harness';
import { seed } from '../support/scale';

class Size {
  @Column('int', { nullable: true }) width;
}

@Entity('shelf')
class Shelf {
  @PrimaryColumn('int') id;
  @Column('int', { name: 'tenant_id', nullable: true }) tenantId;
  @Column('int', { name: 'dept_id', nullable: true }) deptId;
  @Column('varchar', { nullable: true }) name;
  @Column('varchar', { nullable: true }) code;
  @OneToMany(() => Lid, 'shelf') lids;
}

@Entity('box')
class Box {
  @PrimaryGeneratedColumn() id;
  @Column('varchar', { name: 'label', default: 'new' }) name;
  @Column('varchar', { nullable: true, update: false, select: false }) code;
  @Column('int', { nullable: true, insert: false }) weight;
  @Column('boolean', { nullable: true }) isFull;
  @Column('simple-json', { nullable: true }) extra;
  @Column('date', { nullable: true }) day;
  @Column('int', { name: 'shelf_id', nullable: true }) shelfId;
  @ManyToOne(() => Shelf) @JoinColumn({ name: 'shelf_id' }) shelf;
  @VersionColumn() version;
  @CreateDateColumn({ type: 'timestamp' }) madeAt;
  @UpdateDateColumn({ type: 'timestamp' }) changedAt;
  @DeleteDateColumn({ type: 'timestamp' }) goneAt;

  @AfterLoad() noteLoad() {
    Object.assign(this, { isLoaded: true });
  }
}

@Entity('tag', { orderBy: { name: 'DESC' } })
class Tag {
  @PrimaryGeneratedColumn('uuid') key;
  @Column('int', { unique: true, nullable: true }) id;
  @Column('varchar', { nullable: true }) name;
  @Column('int', { nullable: true, transformer: { to: (n) => (n === 2 ? () => '7' : n), from: (n) => n } }) weight;
  @Column(() => Size) size;
}

@Entity('lid')
class Lid {
  @PrimaryColumn('int') id;
  @Column('varchar', { nullable: true }) name;
  @ManyToOne(() => Shelf, { eager: true }) shelf;

  @BeforeInsert() shout() {
    this.name = this.name?.toUpperCase();
  }
}

@Entity('slot')
class Slot {
  @PrimaryGeneratedColumn('uuid') key;
  @Column('varchar', { nullable: true }) name;
}

@Entity('pallet')
class Pallet {
  @PrimaryGeneratedColumn({ type: 'bigint' }) id;
  @Column('varchar', { nullable: true }) name;
}

const entities = [Shelf, Box, Tag, Lid, Slot, Pallet];

const small = fc.integer({ min: 1, max: 4 });
const VALUES = {
  name: fc.constantFrom('a', 'b', ':orm_param_0', "it's $1 ?", '', null, undefined, () => "'sql'"),
  code: fc.constantFrom('c', null),
  weight: small,
  isFull: fc.boolean(),
  extra: fc.constantFrom({ a: [1] }, null),
  day: fc.constantFrom('2020-02-03', new Date(2021, 3, 4)),
  shelfId: fc.constantFrom(1, 2, null, { id: 1 }),
  shelf: fc.constantFrom({ id: 1 }, null),
  version: small,
  size: fc.record({ width: small }),
  id: fc.oneof(small, fc.integer({ min: 1, max: 30 })),
};
const PROPERTIES = new Map<object, string[]>([
  [Shelf, ['name', 'code']],
  [Box, ['name', 'code', 'weight', 'isFull', 'extra', 'day', 'shelfId', 'shelf', 'version']],
  [Tag, ['name', 'weight', 'size']],
  [Lid, ['name', 'shelf']],
  [Slot, ['name']],
  [Pallet, ['name']],
]);
const someOf = (names) =>
  fc
    .shuffledSubarray(names, { maxLength: Math.min(names.length, 2) })
    .chain((some) => fc.tuple(...some.map((name) => fc.tuple(fc.constant(name), VALUES[name as string]))));
const criteria = fc.oneof(
  { weight: 4, arbitrary: small.map((id) => ({ id })) },
  {
    weight: 2,
    arbitrary: fc
      .tuple(small, fc.constantFrom('a', 'new', ''))
      .chain(([id, name]) => fc.constantFrom({ id, name }, { name, id })),
  },
  { weight: 3, arbitrary: fc.oneof(small, small.map(String)) },
  {
    weight: 1,
    arbitrary: fc.constantFrom(
      { id: In([2]) },
      { id: 1, name: null },
      { id: 1, shelfId: 1 },
      { id: 1, nothing: 1 },
      [1],
      '',
    ),
  },
);
const calls = fc.constantFrom(Box, Box, ...entities).chain((entity) =>
  fc.record({
    entity: fc.constant(entity),
    method: fc.constantFrom('findOneBy', 'findOne', 'update', 'update', 'insert', 'save', 'save'),
    criteria,
    values: someOf(PROPERTIES.get(entity)),
    id: VALUES.id,
  }),
);

async function outcomeOf(manager, { entity, method, criteria, values, id }) {
  const given = Object.fromEntries(
    values.map(([name, value]) => [name, typeof value === 'function' ? value : structuredClone(value)]),
  );
  const key = entity !== Slot && { id: method === 'save' && entity === Pallet ? [id, `${id}`][id % 2] : id };
  const row = method === 'insert' || method === 'save' ? Object.assign(new entity(), given, key) : given;
  // A lookup by a number alone has no condition, and any row may come.
  const where = typeof criteria === 'object' && !Array.isArray(criteria) ? criteria : { id: 1 };
  const args = { findOneBy: [where], findOne: [{ where }], update: [criteria, row], insert: [row], save: [row] }[
    method
  ];
  try {
    const result = await manager.getRepository(entity)[method](...args);
    return [result?.constructor.name, result, row];
  } catch (error) {
    return [error.name, error.message];
  }
}

/** The two databases make different keys and times. */
const comparable = (value) =>
  JSON.stringify(value, (name, each) => (each && /At$/.test(name) ? 'time' : each))
    .replace(/[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/g, 'uuid')
    .replace(/data_guard_[\da-f]{12}/g, 'database')
    .replace(/\d{4}-\d\d-\d\d \d\d:[\d:.]+/g, 'time');

const CHANGES = {
  'a column has another name': ({ columns }) =>
    (columns.find((each) => each.propertyName === 'name').databaseName = 'code'),
  'a column is no longer written': ({ columns }) =>
    Object.assign(
      columns.find((each) => each.propertyName === 'name'),
      { isInsert: false, isUpdate: false, isSelect: false },
    ),
  'a column gets a default': ({ columns }) => (columns.find((each) => each.propertyName === 'code').default = 'x'),
  'a column gets a transformer': ({ columns }) =>
    (columns.find((each) => each.propertyName === 'name').transformer = {
      to: (text) => `${text}!`,
      from: (text) => text,
    }),
  'a column counts versions': (shelf) =>
    (shelf.versionColumn = Object.assign(shelf.findColumnWithPropertyName('deptId'), { isVersion: true })),
  'a column has the time of the last update': (shelf) =>
    (shelf.updateDateColumn = shelf.findColumnWithPropertyName('code')),
  'a column marks deleted rows': (shelf) => (shelf.deleteDateColumn = shelf.findColumnWithPropertyName('code')),
  'the entity gets an order': (shelf) => (shelf.orderBy = { name: 'ASC' }),
  'the table is another': (shelf) => (shelf.tablePath = 'other'),
};

function useSide(database) {
  const lines = [];
  const logger = { ...recordingInto([]), logQuery: (sql, parameters) => lines.push([sql, parameters]) };
  return Object.assign(
    useDatabase(database, { entities, logger, installExtensions: false, uuidExtension: 'pgcrypto' }),
    { lines },
  );
}

const pooled = where(({ dialect }) => dialect !== 'sqlite');

describeOn(pooled)('a call that needs no query builder, on $name', (database) => {
  describe('beside plain TypeORM', () => {
    const [guarded, plain] = [useSide(database), useSide(database)];

    async function expectAlike(work) {
      const outcomes = [];
      for (const { dataSource, lines } of [guarded, plain]) {
        lines.length = 0;
        const result = await work(dataSource);
        const sent = lines.filter(([sql]) => !/information_schema|pg_catalog|@@|^SHOW /i.test(sql));
        outcomes.push(comparable([result, sent]));
      }
      expect(outcomes[0]).toBe(outcomes[1]);
      return outcomes[0];
    }

    beforeAll(async () => {
      await guarded.use({
        marking: false,
        limit: false,
        optimisticLock: false,
        report: false,
        catalog: { refreshMs: 3_600_000 },
      });
      for (const { dataSource } of [guarded, plain]) await dataSource.manager.insert(Shelf, [{ id: 1 }, { id: 2 }]);
    });
    afterEach(() => Promise.all([guarded, plain].map(({ dataSource }) => dataSource['buildMetadatas']())));

    it('has the same statements, results, errors and rows, for generated calls', async () => {
      for (const call of fc.sample(calls, { seed, numRuns: 1000 }))
        await expectAlike(({ manager }) => outcomeOf(manager, call));
      const rows = await expectAlike(({ manager }) => manager.find(Box, { order: { id: 'ASC' } }));
      expect(rows).toContain('"isLoaded":true');
    });

    it('keeps the order of calls that share a transaction, and reads their values as late', async () => {
      const row = { name: 'early' };
      let slot;
      const starts = [
        (manager) => manager.update(Shelf, 1, row),
        (manager) => manager.insert(Slot, slot),
        (manager) => manager.findOneBy(Shelf, { id: 1 }),
        (manager) => Promise.resolve().then(() => manager.query('SELECT 1 AS a')),
        (manager) =>
          Promise.resolve()
            .then()
            .then(() => manager.query('SELECT 2 AS a')),
      ];
      for (const order of fc.sample(fc.shuffledSubarray(starts, { minLength: 4 }), { seed, numRuns: 20 })) {
        await expectAlike((dataSource) =>
          dataSource.transaction((manager) => {
            [row.name, slot] = ['early', { name: 'early' }];
            const running = order.map((start) => start(manager));
            row.name = slot.name = 'late';
            return Promise.all(running).then(() => undefined);
          }),
        );
      }
    });

    it('saves a relation that the entity gets while its row is being read', async () => {
      const work = async ({ manager, logger }) => {
        await manager.save(Lid, { id: 77, name: 'a', shelf: null });
        const shelf = { id: 2, name: 'b' };
        const saving = manager.save(Shelf, shelf);
        const { logQuery } = logger;
        logger.logQuery = (...line) => (Object.assign(shelf, { lids: [{ id: 77 }] }), logQuery(...line));
        await saving.finally(() => (logger.logQuery = logQuery));
        return (await manager.findOneBy(Lid, { id: 77 })).shelf?.id;
      };
      expect(await expectAlike(work)).toMatch(/^\[2,/);
    });

    it("saves inside the transaction of a runner that a test hands to everyone, and leaves that runner's data", async () => {
      await expectAlike(async (dataSource) => {
        const runner = dataSource.createQueryRunner();
        await runner.startTransaction();
        const spies = [
          vi.spyOn(dataSource.driver, 'createQueryRunner').mockReturnValue(runner),
          vi.spyOn(runner, 'release').mockResolvedValue(undefined),
        ];
        dataSource.subscribers.push({ beforeUpdate: () => void (runner.data = { isChanged: true }) });
        await dataSource.manager.save(Shelf, { id: 1, name: 'for the test' });
        for (const spy of spies) spy.mockRestore();
        await runner.rollbackTransaction();
        await runner.release();
        return runner.data;
      });
    });

    it("meets an error of the caller's getter as TypeORM does", async () => {
      const where = {
        get id(): never {
          throw new Error('No id.');
        },
      };
      const howItFails = (start) => {
        try {
          return start().catch(() => 'rejects');
        } catch {
          return 'throws';
        }
      };
      const outcome = await expectAlike(async ({ manager }) => [
        await howItFails(() => manager.findOneBy(Shelf, where)),
        await howItFails(() => manager.findOne(Shelf, { where })),
        await howItFails(() => manager.update(Shelf, where, { name: 'a' })),
      ]);
      expect(outcome).toContain('rejects');
    });

    it.each(Object.keys(CHANGES))('follows the metadata when %s', async (change) => {
      const work = async ({ manager }) => {
        const results = [
          await manager.insert(Shelf, { id: 99, name: 'a' }).catch(({ name }) => name),
          await manager.update(Shelf, { id: 99 }, { name: 'b' }).catch(({ name }) => name),
          await manager.save(Shelf, { id: 99, name: 'b', code: 'c' }).catch(({ name }) => name),
          await manager.findOneBy(Shelf, { id: 99, name: 'b' }).catch(({ name }) => name),
        ];
        await manager.query('DELETE FROM shelf WHERE id = 99');
        return results;
      };
      const before = await expectAlike(work);
      for (const { dataSource } of [guarded, plain]) CHANGES[change](dataSource.getMetadata(Shelf));
      expect(await expectAlike(work)).not.toBe(before);
    });
  });

  describe('under a tenant', () => {
    const t = useDatabase(database, { entities, installExtensions: false, uuidExtension: 'pgcrypto' });
    let nextId = 10;
    const CALLS = {
      findOneBy: () => t.repo(Shelf).findOneBy({ id: 1 }),
      findOne: () => t.repo(Shelf).findOne({ where: { id: 1 } }),
      update: () => t.repo(Shelf).update({ id: 1 }, { code: 'x' }),
      save: () => t.repo(Shelf).save({ id: 1, tenantId: 1, code: `${++nextId}` }),
      insert: () => t.repo(Shelf).insert({ id: ++nextId, name: 'new' }),
    };
    /** Runs the call until its text is known, and then as it runs outside the tests. */
    async function known(name) {
      await t.as(1, CALLS[name]);
      proof.isOn = false;
      onTestFinished(() => void (proof.isOn = true));
      t.sent.length = 0;
    }

    beforeAll(async () => {
      await t.use({
        tenant: true,
        dataScope: true,
        sharedTables: ['box', 'tag', 'lid', 'slot', 'pallet'],
        report: false,
      });
      await t.fill(Shelf, [{ id: 1, tenantId: 1, deptId: 1, name: 'own' }]);
    });
    afterEach(() => vi.restoreAllMocks());

    it.each(Object.keys(CALLS))('makes none for a repeated %s()', async (name) => {
      await known(name);
      const aliases = vi.spyOn(QueryExpressionMap.prototype, 'createAlias');
      await t.as(1, CALLS[name]);
      expect(aliases.mock.calls.length > 0).toBe(/find|save/.test(name) && !transformsAsTested());
    });

    it('is isolated for each caller', async () => {
      for (const name of Object.keys(CALLS)) await known(name);
      expect(await t.as(2, CALLS.findOneBy)).toBeNull();
      expect(await t.as(1, CALLS.findOne)).toMatchObject({ name: 'own' });
      expect((await t.as(2, CALLS.update)).affected).toBe(0);
      await t.as(2, CALLS.insert);
      expect(await t.column(`SELECT tenant_id FROM shelf WHERE id = ${nextId}`)).toEqual([2]);
      await expect(CALLS.update()).rejects.toMatchObject({ code: 'TENANT_MISSING' });
    });

    it("is narrowed by a data scope for the builder's alias", async () => {
      await known('update');
      const other = { tenantId: 1, deptId: 2, scopes: [{ type: 'dept' }] };
      const scoped = (name, alias) => t.as(other, () => under(DataScope({ alias }), CALLS[name]));
      expect([(await scoped('update', 'shelf')).affected, await scoped('findOneBy', 'Shelf')]).toEqual([0, null]);
    });

    it('follows a getMetadata() that gives each caller another table', async () => {
      await t.raw('CREATE TABLE shelf_2 AS SELECT * FROM shelf');
      await t.raw("UPDATE shelf_2 SET tenant_id = 2, name = 'copy'");
      const original = t.dataSource.getMetadata(Shelf);
      const copy = Object.assign(Object.create(original), { tablePath: 'shelf_2' });
      await known('findOneBy');
      vi.spyOn(t.dataSource, 'getMetadata').mockImplementation(() =>
        currentContext().who.principal.tenantId === 2 ? copy : original,
      );
      for (const tenant of [2, 1, 2, 1])
        expect(await t.as(tenant, CALLS.findOneBy)).toMatchObject({ name: tenant === 2 ? 'copy' : 'own' });
    });

    it('shows a saved part of a row its tenant, and refuses to save a row that may only be read', async () => {
      await known('save');
      expect(await t.as(1, () => t.repo(Shelf).save({ id: 1, code: 'part' }))).toMatchObject({ tenantId: 1 });
      await expect(t.as({ tenantId: 2, readTenantIds: [1] }, CALLS.save)).rejects.toMatchObject({
        code: 'ROW_NOT_WRITABLE',
      });
    });

    it('lets the optimistic lock know what was loaded', async () => {
      t.guard.configure({ optimisticLock: true });
      onTestFinished(() => t.guard.configure({ optimisticLock: false }));
      const [{ id }] = (await t.repo(Box).insert({ name: 'short-lived' })).identifiers;
      const box = await t.repo(Box).findOneBy({ id });
      await t.repo(Box).delete(id);
      await expect(t.repo(Box).save(box)).rejects.toMatchObject({ code: 'OPTIMISTIC_LOCK_CONFLICT' });
    });

    it.each([
      ['findOneBy', SelectQueryBuilder, 'createWhereExpression'],
      ['findOneBy', SelectQueryBuilder, 'getQuery'],
      ['update', UpdateQueryBuilder, 'createWhereExpression'],
      ['update', UpdateQueryBuilder, 'createComment'],
      ['insert', InsertQueryBuilder, 'createComment'],
    ])('gives way in %s() to a patch, number %#, that reads the request', async (name, { prototype }, method) => {
      await known(name);
      const original = prototype[method];
      vi.spyOn(prototype as never, method).mockImplementation(function () {
        return `${original.call(this)} /* for ${currentContext().who.principal.tenantId} */ `;
      } as never);
      for (const tenant of [1, 2]) await t.as(tenant, CALLS[name]);
      expect(t.sent.flatMap((sql) => sql.match(/for \d/) ?? [])).toEqual(['for 1', 'for 2']);
    });

    it.each(Object.keys(CALLS))("gives way in %s() to the application's own createQueryBuilder()", async (name) => {
      await known(name);
      const original = EntityManager.prototype.createQueryBuilder;
      vi.spyOn(EntityManager.prototype, 'createQueryBuilder').mockImplementation(function (...args) {
        return original.apply(this, args).comment('mine');
      });
      await t.as(1, CALLS[name]);
      expect(t.sent.filter((sql) => /shelf/.test(sql) && !sql.includes('mine'))).toEqual([]);
      expect(t.sent.join()).toContain('mine');
    });

    it.each(['beforeUpdate', 'afterUpdate', 'beforeInsert', 'afterInsert'])(
      'calls a later subscriber for %s',
      async (event) => {
        const name = event.endsWith('Update') ? 'update' : 'insert';
        await known(name);
        const listener = vi.fn();
        t.dataSource.subscribers.push({ [event]: listener });
        await t.as(1, CALLS[name]).finally(() => t.dataSource.subscribers.pop());
        expect(listener).toHaveBeenCalledOnce();
      },
    );
  });
});
