import { DataGuard, DataScope, NoDefaultLimit } from 'nestjs-data-guard';
import assert from 'node:assert/strict';
import { DataSource } from 'typeorm';
import { asSet } from '../../support/cases';
import { under } from '../../support/harness';
import { rowsOf, valuesOf } from './data';
import { refereeOf } from './referee';

export const LIMIT = 3;
/** Where rows are shared, the third tenant's are. */
const SHARED = 3;
const CALLER = { tenantId: 1, userId: 2, deptId: 1, scopes: [{ type: 'dept' }] };
const tablesOf = ({ Part }) => [...(Part ? ['part'] : []), 'card', 'owner_tag', 'item', 'tag', 'owner'];

const SET_COUNTER = {
  postgres: (table, next) => `SELECT setval('${table}_id_seq', ${next})`,
  mariadb: (table, next) => `ALTER TABLE ${table} AUTO_INCREMENT = ${next}`,
  sqlite: (table, next) => `UPDATE sqlite_sequence SET seq = ${next} WHERE name = '${table}'`,
};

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
  const isFree = ['items', 'parts', 'tags', 'children', 'rows'].includes(name) && !ordered.includes(name);
  return isFree ? items.sort((a, b) => (JSON.stringify(a) < JSON.stringify(b) ? -1 : 1)) : items;
}

function sideOf(model, { manager, judged = (call) => call() }, isGuarded) {
  const byKey = (a, b) => (`${a.id} ${a.part}` < `${b.id} ${b.part}` ? -1 : 1);
  return {
    model,
    manager,
    /** Goes round a write that is made by a builder, and so not by a method of the manager. */
    judged,
    /** Plain TypeORM must be told the tenant. */
    row: (n, values) => ({
      ...(model.spec.key === 'increment' ? {} : model.keyOf(n)),
      ...(model.spec.isScoped && { deptId: 1 }),
      ...values,
      ...(!isGuarded && { tenantId: 1 }),
    }),
    async load(type, index, relations, relationLoadStrategy) {
      const [entity = null] = await manager.find(type, {
        where: model.keyOf(index + 1),
        relations,
        relationLoadStrategy,
      });
      for (const name of ['items', 'parts', 'tags']) entity?.[name]?.sort(byKey);
      return entity;
    },
    /** The one deliberate difference in the data: a link to a row that the caller cannot see stays. */
    async saveItem(item, options) {
      const where = Object.fromEntries(model.itemKeyNames.map((name) => [name, item[name]]));
      const stored = () => manager.findOne(model.Item, { where, relations: { owner: true }, withDeleted: true });
      const leavesOut = !isGuarded && item.owner === null && (await stored())?.owner === null;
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
  for (const table of tablesOf(model)) await manager.query(`DELETE FROM ${table}`);
  for (const [type, rows] of tables) {
    // With its columns listed, PostgreSQL takes a generated id too.
    const stored = manager.connection.getMetadata(type).columns.filter((column) => !column.isVirtualProperty);
    const columns = stored.map((column) => column.propertyPath);
    await manager
      .createQueryBuilder()
      .insert()
      .into(type, columns)
      .values(rows.filter((row) => isShown(row, type)))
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
export async function openWorld(model, [whole, copy], companions) {
  const { entities, namingStrategy } = model;
  const open = (options) =>
    new DataSource({ ...options, entities, namingStrategy, synchronize: true, dropSchema: true }).initialize();
  const [guarded, plain] = [await open(whole), await open(copy)];
  const { audit, inherits, key, tree, sharesRows } = model.spec;
  const sharing = sharesRows ? [model.Owner, model.Item, model.Gadget, model.Tag] : [];
  const isShared = (row) => sharesRows && row.tenant_id === SHARED && ['owner', 'item', 'tag'].includes(row.t);
  const guard = new DataGuard({
    tenant: { sharedRows: { tables: sharing, value: SHARED } },
    audit: audit !== 'none',
    limit: { rows: LIMIT },
    ...(inherits && { foreignKeys: true }),
    ...companions.options,
  });
  await guard.attach(guarded);
  const unguarded = (work) => guard.unguarded('test', work);
  for (const dataSource of [guarded, plain]) {
    await dataSource.manager.insert(model.Person, [
      { id: 1, name: 'one' },
      { id: 2, name: 'two' },
    ]);
    for (const table of model.dialect === 'postgres' && key === 'increment' ? ['owner', 'item', 'tag', 'card'] : [])
      await dataSource.query(`SELECT setval('${table}_id_seq', 100)`);
  }
  for (const tenantId of [2, 1, 3]) await guard.runAs({ tenantId }, () => plantTree(guarded, model, tenantId));
  await plantTree(plain, model, 1);

  let hidden;
  let counter = 0;
  const tables = [
    ...tablesOf(model),
    'node',
    'person',
    ...(inherits && tree === 'closure-table' ? ['node_closure'] : []),
  ];
  const referee = inherits && refereeOf(model, plain, tables, () => hidden);
  const visibleAmong = referee
    ? referee.visibleAmong
    : (rows) => rows.filter((row) => ((row.tenant_id ?? 1) === 1 || isShared(row)) && row.dept_id !== 2);
  const inAnyOrder = (rows) => asSet(comparable(rows));
  async function dumpGuarded() {
    const rows = await unguarded(() => rowsOf(guarded, tables));
    const visible = visibleAmong(rows);
    return { visible, hidden: rows.filter((row) => !visible.includes(row)) };
  }

  let shared;
  const sharedIn = async (dataSource) => asSet((await unguarded(() => rowsOf(dataSource, tables))).filter(isShared));
  const sharedOnBoth = async () => ({ guarded: await sharedIn(guarded), plain: await sharedIn(plain) });

  /** A refused call uses up generated ids, and more of them on the copy, where it ran to its end. */
  async function alignCounters() {
    if (!inherits || key !== 'increment') return;
    counter += 1000;
    for (const table of ['owner', 'item', 'part', 'tag', 'card']) {
      const sql = SET_COUNTER[model.dialect](table, counter);
      await Promise.all([unguarded(() => guarded.query(sql)), plain.query(sql)]);
    }
  }
  const scope = model.spec.isScoped && DataScope({ tables: [model.Owner] });
  const asCaller = (work) => guard.runAs(CALLER, () => companions.around(guard, scope, work));
  return {
    guard,
    features: companions.names,
    guarded: sideOf(model, guarded, true),
    plain: sideOf(model, referee || plain, false),
    referee,
    alignCounters,
    asCaller,
    unlimited: (work) => asCaller(() => under(NoDefaultLimit(), work)),
    /** As applications do after start-up. */
    changeMetadata() {
      for (const dataSource of [guarded, plain]) {
        const secret = dataSource.getMetadata(model.Tag).findColumnWithPropertyName('secret');
        secret.isSelect = !secret.isSelect;
      }
    },
    async reset(dataset) {
      const values = valuesOf(model, dataset);
      await Promise.all([
        unguarded(() => fill(guarded, model, values, () => true)),
        fill(plain, model, values, (row, type) => {
          const isOwn = row.tenantId === 1 || (row.tenantId === SHARED && sharing.includes(type));
          return inherits || (isOwn && row.deptId !== 2);
        }),
      ]);
      if (referee) await referee.start();
      await alignCounters();
      ({ hidden } = await dumpGuarded());
      if (sharesRows) shared = await sharedOnBoth();
    },
    /** Whether the call has written a shared row on the copy, or was refused for one. Under the guard none has changed. */
    async hasMetShared(error) {
      if (!sharesRows) return false;
      const now = await sharedOnBoth();
      assert.deepEqual(now.guarded, shared.guarded);
      return `${now.plain}` !== `${shared.plain}` || ['ROW_NOT_WRITABLE', 'UPSERT_CONFLICT'].includes(error?.code);
    },
    async expectSameData() {
      const [actual, expected] = await Promise.all([dumpGuarded(), rowsOf(plain, tables)]);
      assert.deepEqual(inAnyOrder(actual.visible), inAnyOrder(expected));
      const known = new Set(asSet(hidden));
      const isKnown = (row) => known.has(JSON.stringify(row));
      assert.deepEqual(asSet(actual.hidden.filter(isKnown)), asSet(hidden));
      const departed = referee ? referee.departed.splice(0) : [];
      assert.deepEqual(inAnyOrder(actual.hidden.filter((row) => !isKnown(row))), inAnyOrder(departed));
      ({ hidden } = actual);
    },
    async close() {
      if (referee) await referee.release();
      await Promise.all([guard.close(), guarded.destroy(), plain.destroy()]);
    },
  };
}
