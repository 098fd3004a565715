import { DataGuard, NoDefaultLimit } from 'nestjs-data-guard';
import assert from 'node:assert/strict';
import { DataSource } from 'typeorm';
import { under } from '../../support/harness';
import { valuesOf } from './data';

export const LIMIT = 3;
const CALLER = { tenantId: 1, userId: 2 };
const TABLES = ['card', 'owner_tag', 'item', 'tag', 'owner'];

/** What the guard writes, and the version, which it raises at other times than TypeORM. The lock is tested apart. */
const STAMP = /^(\w+_)?(tenantId|tenant_id|version|(created|updated)(By|ById|_by))$/;

/** Plain data without the stamps. A collection is sorted, unless it is one of those that the read has ordered. */
export function comparable(value, ordered = [], name = undefined) {
  if (/goneAt$/.test(name)) return Boolean(value);
  if (value instanceof Date || typeof value === 'bigint' || Number.isNaN(value)) return `${value.valueOf()}`;
  if (ArrayBuffer.isView(value)) return Buffer.from(value).toString('hex');
  if (typeof value !== 'object' || value === null) return value;
  if (!Array.isArray(value)) {
    const entries = Object.entries(value).filter(([key, item]) => !STAMP.test(key) && item !== undefined);
    return Object.fromEntries(
      entries.sort(([a], [b]) => (a < b ? -1 : 1)).map(([key, item]) => [key, comparable(item, ordered, key)]),
    );
  }
  const items = value.map((item) => comparable(item, ordered));
  const isFree = ['items', 'tags', 'children', 'rows'].includes(name) && !ordered.includes(name);
  return isFree ? items.sort((a, b) => (JSON.stringify(a) < JSON.stringify(b) ? -1 : 1)) : items;
}

function sideOf(model, { manager }, isGuarded) {
  const byKey = (a, b) => (`${a.id} ${a.part}` < `${b.id} ${b.part}` ? -1 : 1);
  return {
    model,
    manager,
    /** Plain TypeORM must be told the tenant. */
    row: (n, values) => ({
      ...(model.spec.key === 'increment' ? {} : model.keyOf(n)),
      ...values,
      ...(!isGuarded && { tenantId: 1 }),
    }),
    async load(type, index, relations, relationLoadStrategy) {
      const [entity = null] = await manager.find(type, {
        where: model.keyOf(index + 1),
        relations,
        relationLoadStrategy,
      });
      for (const name of ['items', 'tags']) entity?.[name]?.sort(byKey);
      return entity;
    },
    /** The one deliberate difference in the data: a link to a row that the caller cannot see stays. */
    async saveItem(item, options) {
      const where = Object.fromEntries(model.keyNames.map((name) => [name, item[name]]));
      const stored = () => manager.findOne(model.Item, { where, relations: { owner: true }, withDeleted: true });
      const leavesOut = !isGuarded && item.owner === null && (await stored()).owner === null;
      if (leavesOut) item.owner = undefined;
      await manager.save(item, options);
      if (leavesOut) item.owner = null;
    },
    expectUnstamped: (values) =>
      isGuarded &&
      assert.deepEqual(
        values.filter((each) => 'tenantId' in each),
        [],
      ),
    expectConflict: async (save) =>
      void (isGuarded && (await assert.rejects(save, { code: 'OPTIMISTIC_LOCK_CONFLICT' }))),
  };
}

async function fill({ manager }, model, { tables, pairs }, isShown) {
  for (const table of TABLES) await manager.query(`DELETE FROM ${table}`);
  for (const [type, rows] of tables) {
    // With its columns listed, PostgreSQL takes a generated id too.
    const columns = manager.connection.getMetadata(type).columns.map((column) => column.propertyPath);
    await manager
      .createQueryBuilder()
      .insert()
      .into(type, columns)
      .values(rows.filter(isShown))
      .updateEntity(false)
      .execute();
  }
  const { junctionEntityMetadata: junction } = manager.connection
    .getMetadata(model.Owner)
    .findRelationWithPropertyPath('tags');
  const cells = (columns, row) =>
    columns.map((column) => [column.databaseName, column.referencedColumn.getEntityValue(row)]);
  const links = pairs.map(([owner, tag]) =>
    Object.fromEntries([...cells(junction.ownerColumns, owner), ...cells(junction.inverseColumns, tag)]),
  );
  await manager.createQueryBuilder().insert().into('owner_tag').values(links).execute();
}

async function plantTree({ manager }, { Node }, tenantId) {
  const nodes = [];
  for (const parent of [undefined, 0, 0, 1])
    nodes.push(await manager.save(Node, { id: tenantId * 100 + nodes.length, tenantId, parent: nodes[parent] }));
}

/** A guarded database with every tenant's rows, and a plain one with only the caller's. */
export async function openWorld(model, [whole, copy]) {
  const open = (options) =>
    new DataSource({ ...options, entities: model.entities, synchronize: true, dropSchema: true }).initialize();
  const [guarded, plain] = [await open(whole), await open(copy)];
  const guard = new DataGuard({ tenant: true, audit: model.spec.audit !== 'none', limit: { rows: LIMIT } });
  await guard.attach(guarded);
  const unguarded = (work) => guard.unguarded('test', work);
  for (const dataSource of [guarded, plain]) {
    await dataSource.manager.insert(model.Person, [
      { id: 1, name: 'one' },
      { id: 2, name: 'two' },
    ]);
    for (const table of model.dialect === 'postgres' && model.spec.key === 'increment'
      ? ['owner', 'item', 'tag', 'card']
      : [])
      await dataSource.query(`SELECT setval('${table}_id_seq', 100)`);
  }
  for (const tenantId of [2, 1, 3]) await guard.runAs({ tenantId }, () => plantTree(guarded, model, tenantId));
  await plantTree(plain, model, 1);

  async function dump(dataSource) {
    const tables = {};
    for (const table of [...TABLES, 'node', 'person']) tables[table] = await dataSource.query(`SELECT * FROM ${table}`);
    const part = (keep) => Object.entries(tables).map(([name, rows]) => [name, rows.filter(keep)]);
    const isVisible = (row) => (row.tenant_id ?? 1) === 1;
    return {
      visible: Object.fromEntries(part(isVisible).map(([name, rows]) => [name, comparable(rows, [], 'rows')])),
      hidden: part((row) => !isVisible(row))
        .flatMap(([name, rows]) => rows.map((row) => name + JSON.stringify(row)))
        .sort(),
    };
  }
  let hidden;
  const asCaller = (work) => guard.runAs(CALLER, work);
  return {
    guard,
    guarded: sideOf(model, guarded, true),
    plain: sideOf(model, plain, false),
    asCaller,
    unlimited: (work) => asCaller(() => under(NoDefaultLimit(), work)),
    async reset(dataset) {
      const values = valuesOf(model, dataset);
      await Promise.all([
        unguarded(() => fill(guarded, model, values, () => true)),
        fill(plain, model, values, (row) => row.tenantId === 1),
      ]);
      ({ hidden } = await unguarded(() => dump(guarded)));
    },
    async expectSameData() {
      const [actual, expected] = await Promise.all([unguarded(() => dump(guarded)), dump(plain)]);
      assert.deepEqual(actual.visible, expected.visible);
      assert.deepEqual(actual.hidden, hidden);
    },
    close: () => Promise.all([guard.close(), guarded.destroy(), plain.destroy()]),
  };
}
