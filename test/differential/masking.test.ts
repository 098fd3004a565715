import { inspect } from 'node:util';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { databases } from '../support/databases';
import { useDatabase } from '../support/harness';
import { logs } from '../support/logs';
import { isLong, seed } from '../support/scale';
import { statements } from './masking/generator';
import { COLUMNS, data, MARKER, maskedRow, MASKS, TABLES } from './masking/model';
import { withHiddenColumns } from './masking/schema';
import { useWorld } from './world';

const timeout = isLong ? 7_200_000 : 300_000;
const BATCH = 50;
/** MySQL leaves a space behind the END in an output's name. */
const sorted = (rows) => rows.map((row) => JSON.stringify(row).replaceAll('END ":', 'END":')).sort();

describe.each(databases)('generated statements on masked texts, on $name', (database) => {
  const options = { schema: TABLES, logger: undefined, ...(database.isServer && { poolSize: 1 }) };
  const [guarded, copy] = [useDatabase(database, options), useDatabase(database, options)];
  const count = isLong ? 10_000 : database.name === 'pglite' ? 100 : 400;

  async function load(tables) {
    for (const [table, rows] of Object.entries(tables)) {
      // An upsert meets the first row.
      rows[0].tenant_id = 1;
      const own = rows.filter((row) => row.tenant_id === 1).map((row) => maskedRow(table, row));
      for (const [t, kept] of [
        [guarded, rows],
        [copy, own],
      ]) {
        await t.empty(table);
        for (const row of kept)
          await t.raw(
            `INSERT INTO ${table} (${Object.keys(row)}) VALUES (${Object.keys(row).map(() => '?')})`,
            Object.values(row),
          );
      }
    }
  }

  /** The rows that it gives or its error, and the tenant's rows that it leaves. It is then undone. */
  async function attempt(t, { sql, isWrite }) {
    const runner = t.dataSource.createQueryRunner();
    const send = (text) => runner.query(text, [], true).then(({ records = [] }) => records);
    const left = {};
    await runner.startTransaction();
    try {
      const rows = await (t.guard ? t.as(1, () => send(sql)) : send(sql));
      for (const table of isWrite ? Object.keys(COLUMNS) : []) {
        const dump = () => send(`SELECT * FROM ${table} WHERE tenant_id = 1 ORDER BY id`);
        left[table] = await (t.guard ? t.guard.unguarded('test', dump) : dump());
      }
      return { rows, left };
    } catch (error) {
      return { error };
    } finally {
      await runner.rollbackTransaction();
      await runner.release();
    }
  }

  /** The copy holds masks. In a masked column the guard's database must have what it had, or else the new value. */
  function storedFor(left, tables, { assigns }) {
    const restored = (table, row) => {
      const before = tables[table].find(({ id }) => id === row.id) ?? row;
      const isNew = (name) =>
        assigns?.isShown === false && assigns.table === table && assigns.column === name && row[name] === 'a new value';
      return Object.fromEntries(
        Object.entries(row).map(([name, value]) => [
          name,
          `${table}.${name}` in MASKS && !isNew(name) ? before[name] : value,
        ]),
      );
    };
    return Object.fromEntries(
      Object.entries(left).map(([table, rows]) => [table, rows.map((row) => restored(table, row))]),
    );
  }

  async function verdictOn(statement, tables) {
    const [wanted, got] = [await attempt(copy, statement), await attempt(guarded, statement)];
    if (MARKER.test(inspect([got.rows, got.error, logs], { depth: 9 }))) return { verdict: 'leaked', got };
    if (wanted.error) return { verdict: 'invalid' };
    if (statement.compares) return { verdict: got.error?.code === 'COLUMN_MASKED' ? 'refused' : 'compared' };
    if (got.error) return { verdict: 'failed', error: got.error.message };
    // A new value comes back masked.
    const isComparable = statement.assigns?.isShown !== false;
    const pairs = [
      [isComparable && sorted(got.rows), isComparable && sorted(wanted.rows)],
      [got.left, storedFor(wanted.left, tables, statement)],
    ];
    const differing = pairs.find(([one, other]) => JSON.stringify(one) !== JSON.stringify(other));
    return differing ? { verdict: 'wrong', differing } : { verdict: 'equal' };
  }

  async function compare(total, masking) {
    await guarded.use({ tenant: true, masking, limit: false, blockFullTableWrites: false, queryLog: true });
    const [tally, faults] = [{}, []];
    for (let batch = 0; batch < total / BATCH; batch++) {
      const draw = { seed: seed * 1_000_003 + batch };
      const [tables] = fc.sample(fc.noBias(data), { ...draw, numRuns: 1 });
      await load(tables);
      for (const statement of fc.sample(statements(database.dialect), { ...draw, numRuns: BATCH })) {
        logs.length = 0;
        const { verdict, ...more } = await verdictOn(statement, tables);
        tally[verdict] = (tally[verdict] ?? 0) + 1;
        if (!['equal', 'refused', 'invalid'].includes(verdict))
          faults.push(JSON.stringify({ verdict, sql: statement.sql, ...more }));
      }
    }
    return { tally, faults: faults.sort((a, b) => a.length - b.length) };
  }

  it('give what they do on a copy that holds the masks, and no stored value', { timeout }, async () => {
    const { tally, faults } = await compare(count, { columns: MASKS });
    console.log(database.name, JSON.stringify(tally));
    expect(faults.slice(0, 5)).toEqual([]);
    expect(tally.equal).toBeGreaterThan(count * 0.6);
    expect(tally.refused).toBeGreaterThan(count * 0.05);
  });

  it('are found to leak when one mask is left out', { timeout }, async () => {
    const columns = Object.fromEntries(Object.entries(MASKS).filter(([name]) => name !== 'card.pin'));
    expect((await compare(BATCH, { columns })).tally.leaked).toBeGreaterThan(0);
  });
});

describe.each(databases)('generated joins and subqueries on hidden columns, on $name', (database) => {
  const compare = useWorld(database, withHiddenColumns);
  const count = isLong ? 6000 : database.name === 'pglite' ? 100 : 300;

  it('give what they do on a copy that holds NULL there', { timeout }, async () => {
    const { tally, faults } = await compare(count, seed);
    console.log(database.name, JSON.stringify(tally));
    expect(faults.slice(0, 5)).toEqual([]);
    expect(tally.equal).toBeGreaterThan(count * 0.2);
  });
});
