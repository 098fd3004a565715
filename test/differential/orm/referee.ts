import assert from 'node:assert/strict';
import { isViolation, keyRules } from '../key-rules';
import { rowsOf } from './data';

const WRITING = ['save', 'insert', 'upsert', 'update', 'increment', 'delete', 'remove', 'softRemove', 'recover'];

/** Ends a call on the copy that the guard must not let through. */
export class Refusal extends Error {
  /** A `collided` call gives a new row the key of a hidden one, and may fail in any way. */
  constructor(
    readonly verdict: 'violation' | 'collided',
    private readonly followsDeparture = false,
  ) {
    super(verdict);
  }

  expectOf(error) {
    assert.ok(error, `The guard let through what is due to fail as: ${this.verdict}`);
    // A versioned row that the same call has made an orphan is gone, and the lock says so first.
    const isGone = this.followsDeparture && error.code === 'OPTIMISTIC_LOCK_CONFLICT';
    if (this.verdict === 'violation' && !isViolation(error) && !isGone) throw error;
  }
}

/** The model's keys between protected tables. TypeORM is asked only for the names of their columns. */
function keysOf({ Item, Part, Card, Node }, dataSource) {
  const relation = (type, name) => dataSource.getMetadata(type).findRelationWithPropertyPath(name);
  const pairs = dataSource.getMetadata('owner_tag');
  const closure = dataSource.getMetadata(Node).closureJunctionTable;
  return [
    ...[relation(Item, 'owner'), relation(Card, 'owner'), relation(Part, 'item'), relation(Node, 'parent')].map(
      ({ joinColumns }) => joinColumns,
    ),
    pairs.ownerColumns,
    pairs.inverseColumns,
    ...(closure ? [closure.ancestorColumns, closure.descendantColumns] : []),
  ].map((columns) => {
    const [table, parent] = [columns[0], columns[0].referencedColumn].map((each) => each.entityMetadata.tableName);
    return {
      table,
      parent,
      columns: columns.map((column) => column.databaseName),
      referenced: columns.map((column) => column.referencedColumn.databaseName),
      owns: table !== parent,
    };
  });
}

/** The rows that saved entities name by key on the inverse side of a relation. */
const childrenOf = (saved) =>
  saved
    .filter(Boolean)
    .flatMap((entity) =>
      Object.entries({ item: entity.items, part: entity.parts, card: entity.card }).flatMap(([t, related]) =>
        [related ?? []].flat().map((child) => ({ ...child, t })),
      ),
    )
    .filter(({ id }) => id !== undefined);

/**
 * Applies the rules of `foreignKeys` to plain TypeORM. Each write of its `manager` is judged by what it did to the
 * copy: it is taken back if the guard must refuse it, and otherwise the rows that it left out of sight are removed.
 */
export function refereeOf(model, dataSource, tables, hiddenRows) {
  const runner = dataSource.createQueryRunner();
  const primaryKeys = Object.fromEntries(
    dataSource.entityMetadatas.map((each) => [
      each.tableName,
      each.primaryColumns.map((column) => column.databaseName),
    ]),
  );
  const idOf = (row) => `${row.t} ${primaryKeys[row.t].map((name) => row[name])}`;
  const { visibleAmong, violates } = keyRules({
    keys: keysOf(model, dataSource),
    seen: { tenant_id: [1], ...(model.spec.isScoped && { dept_id: [1] }) },
    has: (table, column) => (column === 'dept_id' ? ['owner'] : ['owner', 'tag', 'node']).includes(table),
    idOf,
  });
  /** The rows that writes have taken out of sight. The guarded database must still have them. */
  const departed = [];
  /** The rows without a constraint whose parent was gone, and that a new row with its id has adopted. */
  const revived = [];

  async function removeHidden(rows) {
    const visible = visibleAmong(rows);
    const gone = rows.filter((row) => !visible.includes(row));
    for (const table of tables) {
      const matches = gone
        .filter(({ t }) => t === table)
        .map((row) =>
          primaryKeys[table].map((name) => `${dataSource.driver.escape(name)} = '${row[name]}'`).join(' AND '),
        );
      if (matches.length > 0) await runner.query(`DELETE FROM ${table} WHERE ${matches.join(' OR ')}`);
    }
    return gone;
  }

  /** A cascade takes a number that it does not find for a new row's. The guard refuses that if nothing else is given. */
  const isBareNumber = (child) => model.spec.key === 'increment' && Object.keys(child).join() === 'id,t';

  async function judged(call, saved = []) {
    const before = await rowsOf(runner, tables);
    const isAmong = (rows, child) => rows.some((row) => idOf(row) === idOf(child));
    const children = childrenOf(saved);
    await runner.startTransaction();
    try {
      const result = await call();
      const after = await rowsOf(runner, tables);
      const taken = new Set([...hiddenRows(), ...departed].map(idOf));
      // Plain TypeORM passes over a child that is not there, or links it by an UPDATE that changes nothing.
      const isStray =
        violates({ before, after }) || children.some((child) => !isAmong(isBareNumber(child) ? before : after, child));
      // A pair's key is its two ends, so a hidden pair is refused for one of those.
      if (after.some((row) => 'id' in row && taken.has(idOf(row)))) throw new Refusal('collided');
      if (isStray) throw new Refusal('violation', departed.length > 0);
      const hidden = hiddenRows();
      revived.push(...visibleAmong([...after, ...hidden]).filter((row) => hidden.includes(row)));
      departed.push(...(await removeHidden(after)));
      await runner.commitTransaction();
      return result;
    } catch (error) {
      await runner.rollbackTransaction();
      throw /foreign key constraint/i.test(error.message) ? new Refusal('violation') : error;
    }
  }

  const manager = Object.create(runner.manager);
  for (const name of WRITING) {
    manager[name] = (...given) => judged(() => runner.manager[name](...given), name === 'save' ? given.flat() : []);
  }
  return {
    manager,
    judged,
    visibleAmong,
    departed,
    revived,
    /** Turns a copy with every row into one with the visible rows. */
    async start() {
      departed.length = revived.length = 0;
      await removeHidden(await rowsOf(runner, tables));
    },
    release: () => runner.release(),
  };
}
