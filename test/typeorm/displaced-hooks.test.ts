import { DataGuard } from 'nestjs-data-guard';
import { DataSource, EntityManager } from 'typeorm';
import { describe, expect, it, vi } from 'vitest';
import { connect } from '../support/connections';
import { describeOn, servers } from '../support/databases';
import { DOCUMENT_GUARD, documents, expectEntitiesGuarded, fillDocuments } from '../support/documents';
import { expectRefusal, useDatabase } from '../support/harness';

async function open(options = { type: 'sqljs' }) {
  const dataSource = await connect({ ...options, entities: documents, synchronize: true, dropSchema: true });
  await fillDocuments(dataSource);
  const guard = new DataGuard(DOCUMENT_GUARD);
  await guard.attach(dataSource);
  const titles = (target = dataSource) => guard.runAs({ tenantId: 2 }, () => target.query('SELECT id FROM doc'));
  return { dataSource, guard, titles };
}

const original = (target, name) => Object.getPrototypeOf(target)[name];
const WAYS = {
  'an assignment': (target, name) => (target[name] = original(target, name)),
  defineProperty: (target, name) => Object.defineProperty(target, name, { value: original(target, name) }),
  delete: (target, name) => delete target[name],
  'a wrapper': (target, name) => {
    const found = target[name];
    target[name] = (...args) => found.apply(target, args);
  },
};

describe('a hook that other code displaces', () => {
  it.each(Object.keys(WAYS))('by %s is put back', async (way) => {
    const { dataSource, guard } = await open();
    for (const name of ['createQueryBuilder', 'createEntityManager', 'createQueryRunner']) WAYS[way](dataSource, name);
    await expectEntitiesGuarded(guard, dataSource);
  });

  it('is put back on a new manager, and on an emptied list of subscribers', async () => {
    const { dataSource, guard } = await open();
    dataSource.manager = new EntityManager(dataSource);
    dataSource.subscribers.length = 0;
    await expectEntitiesGuarded(guard, dataSource);
  });

  it('refuses the builder that was made without it', async () => {
    const { dataSource, guard } = await open();
    WAYS.defineProperty(dataSource, 'createQueryBuilder');
    const read = () => dataSource.createQueryBuilder('doc', 'd').leftJoinAndSelect('d.lines', 'l').getMany();
    await expectRefusal(guard.runAs({ tenantId: 1 }, read), 'HOOK_DISPLACED', /createQueryBuilder/);
    await expectEntitiesGuarded(guard, dataSource);
  });

  it("refuses a runner's query() that goes round the guard, and not one that wraps it", async () => {
    const { dataSource, titles } = await open();
    const runner = dataSource.createQueryRunner();
    WAYS['a wrapper'](runner, 'query');
    expect(await titles(runner)).toEqual([{ id: 4 }]);
    WAYS['an assignment'](runner, 'query');
    await expectRefusal(titles(runner), 'HOOK_DISPLACED');
  });

  it("leaves a test's spy usable", async () => {
    const { dataSource, guard } = await open();
    const spy = vi.spyOn(dataSource, 'createQueryBuilder');
    await expectEntitiesGuarded(guard, dataSource);
    expect(dataSource.createQueryBuilder).toHaveBeenCalled();
    spy.mockRestore();
    await expectEntitiesGuarded(guard, dataSource);
  });

  it('stays on the data source when an object that inherits from it is changed', async () => {
    const { dataSource, guard } = await open();
    const heir = Object.assign(Object.create(dataSource), { createQueryBuilder: () => 'own' });
    expect(heir.createQueryBuilder()).toBe('own');
    await expectEntitiesGuarded(guard, dataSource);
  });

  it('lets go of a data source that is destroyed, until it is initialised again', async () => {
    const guard = new DataGuard({ tenant: true });
    const dataSource = await guard.attach(await new DataSource({ type: 'sqljs' }).initialize());
    await dataSource.destroy();
    expect(guard.report()).toEqual([]);
    await dataSource.initialize();
    expect(guard.report()).toHaveLength(1);
    await dataSource.destroy();
  });
});

describeOn(servers)("the driver's hook on $name", (database) => {
  const t = useDatabase(database);

  it.each(Object.keys(WAYS))('is put back after %s', async (way) => {
    const { dataSource, titles } = await open(t.options);
    WAYS[way](dataSource.driver, 'createQueryRunner');
    expect([await titles(), await titles()]).toEqual([[{ id: 4 }], [{ id: 4 }]]);
  });
});
