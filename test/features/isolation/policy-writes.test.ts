import { beforeEach, describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { expectRefusal, ids, useDatabase } from '../../support/harness';

const inRegion = (more = {}) => ({
  name: 'inRegion',
  appliesTo: ({ name }) => name === 'shop',
  where: (table) => `${table}.region = ? OR ${table}.id IN (SELECT shop_id FROM pass) -- or by a pass`,
  values: ({ principal }) => [principal.region],
  ...more,
});

describe.each(databases)('a custom policy that opts in, on $name', (database) => {
  const t = useDatabase(database, {
    schema: [
      "CREATE TABLE shop (id INT PRIMARY KEY, region VARCHAR(9) DEFAULT 'south', name VARCHAR(9))",
      'CREATE TABLE shelf (id INT PRIMARY KEY, shop_id INT NOT NULL, FOREIGN KEY (shop_id) REFERENCES shop (id))',
      'CREATE TABLE pass (shop_id INT)',
    ],
  });
  const inNorth = (sql, parameters?) => t.as({ region: 'north' }, () => t.query(sql, parameters));
  const denied = (sql, parameters?) => expectRefusal(inNorth(sql, parameters), 'PERMISSION_DENIED', /"inRegion"/);
  const use = (more, foreignKeys = {}) => t.use({ policies: [inRegion(more)], foreignKeys });
  const shelves = async () => ids(await inNorth('SELECT id FROM shelf ORDER BY id'));

  beforeEach(async () => {
    await use({});
    await t.empty('shelf', 'shop', 'pass');
    await t.raw("INSERT INTO shop VALUES (1, 'north', 'south'), (2, 'south', NULL)");
    await t.raw('INSERT INTO shelf VALUES (1, 1), (2, 2)');
    await t.raw('INSERT INTO pass VALUES (9)');
  });

  it('checks no write and is not inherited without that', async () => {
    await use({}, { inherit: true });
    await inNorth("INSERT INTO shop (id, region) VALUES (3, 'south')");
    expect([await t.column('SELECT id FROM shop ORDER BY id'), await shelves()]).toEqual([
      [1, 2, 3],
      [1, 2],
    ]);
  });

  it('checks written rows with checkWrites', async () => {
    await use({ checkWrites: true });
    await denied('INSERT INTO shop (id, region) VALUES (3, ?), (4, ?)', ['north', 'south']);
    await denied('INSERT INTO shop (id) VALUES (3)');
    await denied('UPDATE shop SET region = name WHERE id > 0');
    await inNorth('INSERT INTO shop (id, region) VALUES (3, ?), (9, ?)', ['north', 'south']);
    await inNorth("UPDATE shop SET region = 'east', name = 'new' WHERE id IN (2, 9)");
    expect(await t.column('SELECT region FROM shop ORDER BY id')).toEqual(['north', 'south', 'north', 'east']);
  });

  it('refuses a write that its condition cannot be checked on', async () => {
    await use({ checkWrites: true, where: () => 'region = ?' });
    await expectRefusal(inNorth('INSERT INTO shop (id) VALUES (3)'), 'UNSAFE_STATEMENT', /in front of each column/);
    await use({
      checkWrites: true,
      where: (table) => `EXISTS (SELECT 1 FROM pass WHERE shop_id = ${table}.id) OR ${table}.region = ?`,
    });
    await expectRefusal(inNorth('UPDATE shop SET id = id + 8 WHERE id = 1'), 'UNSAFE_STATEMENT', /in a subquery/);
    await inNorth('INSERT INTO shop (id) VALUES (9)');
    expect(await t.column('SELECT id FROM shop ORDER BY id')).toEqual([1, 2, 9]);
  });

  it('is followed by children with inherit, whose cached reads go when a table of its condition is written', async () => {
    await use({ inherit: true, checkWrites: true }, { inherit: true });
    const cached = () => t.guard.cached({ ttl: 60_000 }, shelves);
    expect([await cached(), t.guard.report()[0].policies.inRegion]).toEqual([[1], ['shelf', 'shop']]);
    await denied('INSERT INTO shelf VALUES (3, 2)');
    await inNorth('DELETE FROM shelf WHERE id = 2');
    await inNorth('INSERT INTO pass VALUES (2)');
    expect(await cached()).toEqual([1, 2]);
  });
});
