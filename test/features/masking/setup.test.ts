import { DataGuard, Masked, Unmasked } from 'nestjs-data-guard';
import { Column, DataSource, Entity, PrimaryColumn } from 'typeorm';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { databases } from '../../support/databases';
import { expectRefusal, under, useDatabase } from '../../support/harness';
import { logged } from '../../support/logs';

afterEach(() => vi.unstubAllEnvs());

describe.each(databases)('the set-up of masking on $name', (database) => {
  const t = useDatabase(database, {
    schema: [
      'CREATE TABLE person (id INT PRIMARY KEY, tenant_id INT, phone VARCHAR(20), email VARCHAR(20), age INT, code VARCHAR(9) UNIQUE, city VARCHAR(9), low VARCHAR(9) GENERATED ALWAYS AS (lower(city)) STORED)',
      'CREATE TABLE visit (id INT PRIMARY KEY, code VARCHAR(9), FOREIGN KEY (code) REFERENCES person (code))',
      'CREATE VIEW ages AS SELECT id, age FROM person',
      'CREATE VIEW contacts AS SELECT id, phone AS contact FROM person',
      'CREATE VIEW above AS SELECT * FROM contacts',
      'CREATE VIEW both_of AS SELECT id, phone, email FROM person',
      "INSERT INTO person (id, phone, email, age, city) VALUES (1, '0170987', 'ann@x.io', 30, 'Ulm')",
    ],
  });
  const use = (columns, more = {}) => t.use({ masking: { columns }, ...more });
  const person = async () => (await t.query('SELECT phone, email, age FROM person'))[0];

  it.each([
    [{ 'person.phon': 'all' }, /has no such column. Did you mean "phone"/],
    [{ 'persons.phone': 'all' }, /no table or entity/],
    [{ 'person.age': { keepLast: 1 } }, /"age" of "person" does not hold plain text/],
    [{ 'person.id': 'null' }, /part of a key/],
    [{ 'visit.code': 'all' }, /part of a key/],
    [{ 'person.code': 'all' }, /part of a key/],
    [{ 'person.tenant_id': 'null' }, /the guard or TypeORM fills it/],
    [{ 'person.city': 'all' }, /"low", which the database computes from it, is not/],
    [{ phone: 'all' }, /masking.columns has a bad value/],
    [{ 'person.phone': { keeplast: 4 } }, /masking.columns has a bad value/],
    [{ 'person.phone': { keepLast: -1 } }, /masking.columns has a bad value/],
  ])('stops at %j', async (columns, message) => {
    await expectRefusal(use(columns, { tenant: true }), 'INVALID_OPTION', message);
  });

  it('is read from a variable', async () => {
    vi.stubEnv(
      'DATA_GUARD_MASKING_COLUMNS',
      '"person.phone:keepFirst=1:keepLast=2, person.email:Email,person.age:null,"\r',
    );
    await t.use();
    expect(await person()).toEqual({ phone: '0****87', email: 'a**@x.io', age: null });
    for (const text of [
      'person.phone',
      'person.phone:4',
      'person.phone:keepFirst=1,keepLast=2',
      'person.phone:all,person.phone:null',
    ]) {
      vi.stubEnv('DATA_GUARD_MASKING_COLUMNS', text);
      await expectRefusal(t.use(), 'INVALID_OPTION', /DATA_GUARD_MASKING_COLUMNS has a bad value/);
    }
  });

  it('refuses the views that read a masked column, shared ones too, and names them', async () => {
    await use(
      { 'person.phone': 'all', 'person.email': 'email', 'both_of.phone': 'all' },
      { sharedTables: ['contacts', 'person'] },
    );
    expect(await t.query('SELECT * FROM ages')).toEqual([{ id: 1, age: 30 }]);
    for (const view of ['above', 'both_of', 'contacts'])
      await expectRefusal(t.query(`SELECT * FROM ${view}`), 'UNSAFE_VIEW', /masked column/);
    expect(logged(/are refused until .*: above, both_of, contacts/)).toHaveLength(1);
    expect(t.guard.report()[0].refusedViews).toEqual(['above', 'both_of', 'contacts']);
    expect(await under(Unmasked(), () => t.query('SELECT contact FROM above'))).toEqual([{ contact: '0170987' }]);
  });

  it('takes a view with masks of its own, and names it', async () => {
    await use({ 'person.phone': 'all', 'contacts.contact': { keepLast: 1 } });
    expect(await t.query('SELECT * FROM contacts')).toEqual([{ id: 1, contact: '******7' }]);
    expect(logged(/only their own masks hold for them: contacts/)).toHaveLength(1);
  });

  it.runIf(database.dialect === 'postgres')('follows whole rows into a view, and partitions both ways', async () => {
    await t.raw('CREATE VIEW as_json AS SELECT id, to_json(p) AS whole FROM person p');
    await t.raw(
      'CREATE TABLE log (id INT, ip TEXT, host TEXT) PARTITION BY LIST (id); CREATE TABLE log_1 PARTITION OF log FOR VALUES IN (1)',
    );
    await t.raw("INSERT INTO log VALUES (1, 'abc', 'h')");
    await use({ 'person.phone': 'all', 'log.ip': 'all' });
    await expectRefusal(t.query('SELECT * FROM as_json'), 'UNSAFE_VIEW');
    expect([await t.query('SELECT ip FROM log_1'), await t.query('SELECT ip FROM log')]).toEqual([
      [{ ip: '***' }],
      [{ ip: '***' }],
    ]);
    await use({ 'log_1.host': 'all' });
    await expectRefusal(t.query('SELECT host FROM log'), 'UNSAFE_VIEW');
  });

  it.runIf(database.dialect === 'mariadb')('gives the same masks in every character set', async () => {
    const sets = ['latin1', 'utf8mb3', 'utf16'];
    await t.raw(`CREATE TABLE sets (${sets.map((name) => `in_${name} CHAR(20) CHARACTER SET ${name}`)})`);
    await t.raw(`INSERT INTO sets VALUES (${sets.map(() => "'éßü@x.io'")})`);
    await use(Object.fromEntries(sets.map((name) => [`sets.in_${name}`, 'email'])));
    expect(Object.values((await t.query('SELECT * FROM sets'))[0])).toEqual(sets.map(() => 'é**@x.io'));
  });

  it('takes no keyword and no alias for a masked column', async () => {
    const quoted = (name) => t.dataSource.driver.escape(name);
    await t.raw(
      `CREATE TABLE odd (id INT, zone VARCHAR(9), ${['end', 'by', 'desc'].map((name) => `${quoted(name)} VARCHAR(9)`)})`,
    );
    await t.raw("INSERT INTO odd VALUES (1, 'abc', 'ab', 'a', 'a')");
    await use(Object.fromEntries(['zone', 'end', 'by', 'desc'].map((name) => [`odd.${name}`, 'all'])));
    const alias = database.dialect === 'postgres' ? 'xmlforest(zone)::text AS p' : "zone 'p'";
    const [row] = await t.query(
      `SELECT CASE WHEN id = 2 THEN 0 ELSE id END AS n, zone x, ${alias}, o.${quoted('end')} FROM odd o ORDER BY o.id DESC, id DESC`,
    );
    expect({ ...row, n: Number(row.n) }).toEqual({
      n: 1,
      x: '***',
      p: expect.stringMatching(/^(<zone>)?\*{3}/),
      end: '**',
    });
  });

  it.runIf(database.isServer)('keeps values out of the errors of a write through a view or a key', async () => {
    await t.raw('CREATE TABLE card (id INT PRIMARY KEY, kind INT, pin VARCHAR(9), visit_id INT, UNIQUE (kind, pin))');
    await t.raw('CREATE VIEW kinds AS SELECT id, kind FROM card');
    await t.raw("INSERT INTO card VALUES (1, 1, 'secret', 1), (2, 2, 'secret', 1)");
    const writes = ['UPDATE kinds SET kind = 1 WHERE id = 2'];
    if (database.dialect === 'postgres') {
      await t.raw(
        'INSERT INTO visit VALUES (1); ALTER TABLE card ALTER visit_id SET NOT NULL, ADD FOREIGN KEY (visit_id) REFERENCES visit ON DELETE SET NULL',
      );
      writes.push('DELETE FROM visit WHERE id = 1');
    }
    await use({ 'card.pin': 'all' });
    for (const sql of writes) {
      const { name, message, detail } = await t.query(sql).catch((error) => error);
      expect(`${name} ${message} ${detail}`).toMatch(/^QueryFailedError (?!.*secret).*\*\*\*/);
    }
  });

  describe('by @Masked()', () => {
    class Contact {
      @Column('varchar', { name: 'email', transformer: { to: (text) => text, from: (text) => text.toUpperCase() } })
      @Masked('email')
      mail;
    }
    class Reachable {
      @Column('varchar') @Masked('all') phone;
    }
    @Entity('person')
    class Person extends Reachable {
      @PrimaryColumn('int') id;
      @Column(() => Contact, { prefix: false }) contact;
    }

    async function loaded(entity, options = {}) {
      const [dataSource, guard] = [new DataSource({ ...t.options, entities: [entity] }), new DataGuard(options)];
      await guard.attach(dataSource);
      try {
        return await (await dataSource.initialize()).manager.findOneBy(entity, { id: 1 });
      } finally {
        guard.close();
        if (dataSource.isInitialized) await dataSource.destroy();
      }
    }
    const shared = it.runIf(database.isServer);

    shared('needs no option, holds for inherited and embedded columns, and warns of a transformer', async () => {
      expect(await loaded(Person)).toEqual({ id: 1, phone: '*******', contact: { mail: 'A**@X.IO' } });
      expect(logged(/a column with a transformer has a mask that is text: person/)).toHaveLength(1);
      expect(await loaded(Person, { masking: false })).toMatchObject({ phone: '0170987' });
    });

    shared('stops at a property that is no column', async () => {
      @Entity('person')
      class Stray {
        @PrimaryColumn('int') id;
        @Masked('all') phone;
      }
      await expectRefusal(loaded(Stray), 'INVALID_OPTION', /Stray.phone, which is no stored column/);
    });
  });
});

it('refuses a bad mask or list in a decorator', () => {
  expect(() => Masked('stars')).toThrow(/@Masked\(\) has a bad value/);
  expect(() => Unmasked({ columns: ['email'] })).toThrow(/'table.column'/);
});
