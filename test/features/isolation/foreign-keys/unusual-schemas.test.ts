import { EntitySchema } from 'typeorm';
import { expect, it } from 'vitest';
import { describeOn, named, where } from '../../../support/databases';
import { expectRefusal, ids, useDatabase } from '../../../support/harness';

const ON = { tenant: true, foreignKeys: true };

function useSchema(database, schema, options = {}) {
  const t = useDatabase(database, { schema, ...options });
  const seenBy = async (tenant, table) => ids(await t.as(tenant, () => t.query(`SELECT id FROM ${table} ORDER BY id`)));
  return Object.assign(t, {
    seen: async (table) => [await seenBy(1, table), await seenBy(2, table)],
    send: (tenant, sql, values?) => t.as(tenant, () => t.query(sql, values)),
  });
}

describeOn(named('postgres', 'pglite'))('tables that INHERIT on both sides of a key, on $name', (database) => {
  const t = useSchema(database, [
    'CREATE TABLE invoice (id INT PRIMARY KEY, tenant_id INT)',
    'CREATE TABLE old_invoice (PRIMARY KEY (id)) INHERITS (invoice)',
    'CREATE TABLE line (id INT, invoice_id INT REFERENCES invoice)',
    'CREATE TABLE "old\'s line" (FOREIGN KEY (invoice_id) REFERENCES old_invoice) INHERITS (line)',
    'CREATE TABLE loose_line () INHERITS (line)',
    'INSERT INTO invoice VALUES (1, 1), (3, 2); INSERT INTO old_invoice VALUES (1, 2), (2, 1)',
    'INSERT INTO line VALUES (10, 1); INSERT INTO "old\'s line" VALUES (20, 1), (21, 2)',
    'INSERT INTO loose_line VALUES (30, 1), (31, 2), (32, 3)',
  ]);

  it("follow each row's own constraint, and hide one without a constraint that fits several tenants", async () => {
    await t.use(ON);
    expect(await t.seen('line')).toEqual([
      [10, 21, 31],
      [20, 32],
    ]);
    expect(await t.seen('"old\'s line"')).toEqual([[21], [20]]);
  });

  it("check a new row against the parent's own rows", async () => {
    await t.use(ON);
    for (const [tenant, id] of [
      [2, 1],
      [1, 2],
    ])
      await expectRefusal(t.send(tenant, 'INSERT INTO line VALUES (11, ?)', [id]), 'REFERENCE_VIOLATION');
    await t.send(1, 'INSERT INTO line VALUES (11, ?)', [1]);
    expect(await t.column('SELECT id FROM ONLY line ORDER BY id')).toEqual([10, 11]);
  });

  it('count a write by the key, unless it says ONLY', async () => {
    await t.use({ writeLimit: { rows: 1 } });
    const change = (table) => t.query(`WITH w AS (UPDATE ${table} SET id = id WHERE id = 1 RETURNING id) TABLE w`);
    await expectRefusal(t.query('UPDATE invoice SET id = id WHERE id = 1'), 'WRITE_LIMIT_EXCEEDED');
    await expectRefusal(change('invoice'), 'UNSAFE_STATEMENT');
    expect(await change('ONLY invoice')).toEqual([{ id: 1 }]);
  });
});

describeOn(named('postgres', 'pglite'))('keys that only the parts of a table have, on $name', (database) => {
  const id = { type: 'int', primary: true } as const;
  const invoice = { type: 'many-to-one', target: 'invoice', joinColumn: { name: 'invoice_id' } } as const;
  const entities = [
    new EntitySchema({ name: 'invoice', columns: { id } }),
    new EntitySchema({ name: 'line', columns: { id }, relations: { invoice } }),
  ];
  const schema = [
    'CREATE TABLE invoice (id INT PRIMARY KEY, tenant_id INT); CREATE TABLE old_invoice () INHERITS (invoice)',
    'INSERT INTO invoice VALUES (1, 1), (2, 2); INSERT INTO old_invoice VALUES (1, 2)',
    'CREATE TABLE line (id INT, invoice_id INT) PARTITION BY RANGE (id)',
    'CREATE TABLE line_1 PARTITION OF line (FOREIGN KEY (invoice_id) REFERENCES invoice) DEFAULT',
    'INSERT INTO line VALUES (10, 1), (20, 2)',
    'CREATE TABLE shop (id INT PRIMARY KEY, tenant_id INT); INSERT INTO shop VALUES (1, 1), (2, 2), (3, 1)',
    'CREATE TABLE depot (id INT PRIMARY KEY, tenant_id INT); INSERT INTO depot VALUES (1, 1), (3, 2)',
    'CREATE TABLE stock (id INT, place_id INT REFERENCES shop)',
    'CREATE TABLE stored (FOREIGN KEY (place_id) REFERENCES depot) INHERITS (stock)',
    'INSERT INTO stock VALUES (1, 1); INSERT INTO stored VALUES (2, 1)',
  ];
  const t = useSchema(database, schema, { entities, synchronize: false });

  it("pin a relation to the parent's own rows, where every partition has the constraint", async () => {
    await t.use(ON);
    expect(await t.seen('line')).toEqual([[10], [20]]);
  });

  it("are checked in an UPDATE of the ancestor, for the heir's rows alone", async () => {
    await t.use(ON);
    await t.send(1, 'UPDATE stock SET place_id = ? WHERE id = 1', [3]);
    await expectRefusal(t.send(1, 'UPDATE stock SET place_id = ? WHERE id = 2', [3]), 'REFERENCE_VIOLATION');
    expect(await t.column('SELECT place_id FROM stock ORDER BY id')).toEqual([3, 1]);
  });
});

describeOn(named('mariadb'))('a parent with history, on $name', (database) => {
  const t = useSchema(database, [
    'CREATE TABLE invoice (id INT PRIMARY KEY, tenant_id INT) WITH SYSTEM VERSIONING',
    'CREATE TABLE line (id INT, invoice_id INT, FOREIGN KEY (invoice_id) REFERENCES invoice (id))',
    'INSERT INTO invoice VALUES (1, 1)',
    'UPDATE invoice SET tenant_id = 2',
  ]);

  it("takes no key from a row that was the caller's once", async () => {
    await t.use(ON);
    const insert = 'INSERT INTO line VALUES (1, (SELECT id FROM invoice FOR SYSTEM_TIME ALL))';
    await expectRefusal(t.send(1, insert), 'REFERENCE_VIOLATION');
  });
});

describeOn(named('postgres'))('keys of further types, on $name', (database) => {
  const t = useSchema(database, ['CREATE EXTENSION citext', 'CREATE EXTENSION btree_gist']);

  it('takes an index with the operators of text for no proof on citext', async () => {
    await t.use({ writeLimit: { rows: 1 } });
    await t.raw(
      "CREATE TABLE login (name citext); CREATE UNIQUE INDEX ON login (name text_ops); INSERT INTO login VALUES ('a'), ('A')",
    );
    await expectRefusal(t.query('DELETE FROM login WHERE name = ?', ['a']), 'WRITE_LIMIT_EXCEEDED');
  });

  it("compares a child's citext by its parent's text", async () => {
    await t.use(ON);
    await t.raw(`CREATE TABLE site (code text PRIMARY KEY, tenant_id INT); CREATE TABLE page (id INT, code citext REFERENCES site);
      INSERT INTO site VALUES ('a', 1), ('A', 2); INSERT INTO page VALUES (1, 'a'), (2, 'A')`);
    expect(await t.seen('page')).toEqual([[1], [2]]);
    await expectRefusal(t.send(1, "UPDATE page SET code = 'A' WHERE id = 1"), 'REFERENCE_VIOLATION');
  });

  it('follows a key with a period by its other columns', async ({ skip }) => {
    skip(Number((await t.column('SHOW server_version_num'))[0]) < 180_000);
    await t.use(ON);
    await t.raw(`CREATE TABLE rate (id INT, during int4range, tenant_id INT, PRIMARY KEY (id, during WITHOUT OVERLAPS));
      CREATE TABLE fee (id INT, rate_id INT, during int4range, FOREIGN KEY (rate_id, PERIOD during) REFERENCES rate (id, PERIOD during));
      INSERT INTO rate VALUES (1, '[1,9)', 1), (2, '[1,9)', 2); INSERT INTO fee VALUES (1, 1, '[2,3)'), (2, 2, '[2,3)')`);
    expect(await t.seen('fee')).toEqual([[1], [2]]);
  });
});

describeOn(where(({ dialect }) => dialect !== 'mariadb'))('a deferred key on $name', (database) => {
  const t = useSchema(database, [
    'CREATE TABLE invoice (id INT PRIMARY KEY, tenant_id INT)',
    `CREATE TABLE line (id INT, first_id INT REFERENCES invoice NOT DEFERRABLE, invoice_id INT, last_id INT,
      FOREIGN KEY (invoice_id) REFERENCES invoice DEFERRABLE INITIALLY DEFERRED, FOREIGN KEY (last_id) REFERENCES invoice)`,
  ]);

  it('is named when a child comes before its parent, and works the other way round', async () => {
    await t.use(ON);
    const [parent, child] = ['INSERT INTO invoice (id) VALUES (1)', 'INSERT INTO line (id, invoice_id) VALUES (1, 1)'];
    const inOrder = (first, second) =>
      t.as(1, () => t.dataSource.transaction((manager) => manager.query(first).then(() => manager.query(second))));
    await expectRefusal(
      inOrder(child, parent),
      'REFERENCE_VIOLATION',
      /\(invoice_id\).*deferred.*insert the parent first/,
    );
    for (const column of ['first_id', 'last_id'])
      await expectRefusal(t.send(1, child.replace('invoice_id', column)), 'REFERENCE_VIOLATION', /own rows\.$/);
    await inOrder(parent, child);
    expect(await t.seen('line')).toEqual([[1], []]);
  });
});
