import { SkipTenant } from 'nestjs-data-guard';
import { Column, Entity, JoinTable, ManyToMany, PrimaryColumn } from 'typeorm';
import { beforeEach, describe, expect, it } from 'vitest';
import { databases } from '../../../support/databases';
import { expectRefusal, ids, sorted, under, useDatabase } from '../../../support/harness';

const table = (name, columns, keys = {}) =>
  `CREATE TABLE ${name} (id INT PRIMARY KEY, n INT, ${[
    ...columns,
    ...Object.entries(keys).map(([key, parent]) => `FOREIGN KEY (${key}) REFERENCES ${parent} (id)`),
  ].join(', ')})`;

describe.each(databases)('the children of shared rows on $name', (database) => {
  const t = useDatabase(database, {
    schema: [
      table('role', ['tenant_id INT', "env VARCHAR(9) DEFAULT 'pre'"]),
      table('power', ['tenant_id INT', "env VARCHAR(9) DEFAULT 'pre'"]),
      table('person', ['tenant_id INT']),
      table('label', ['role_id INT'], { role_id: 'role' }),
      table('wording', ['label_id INT'], { label_id: 'label' }),
      table('holder', ['person_id INT NOT NULL', 'role_id INT NOT NULL'], { person_id: 'person', role_id: 'role' }),
      table('permit', ['role_id INT NOT NULL', 'power_id INT NOT NULL'], { role_id: 'role', power_id: 'power' }),
      table('remark', ['person_id INT', 'role_id INT'], { person_id: 'person', role_id: 'role' }),
    ],
  });
  const tenant = { sharedRows: { tables: ['role', 'power'] } };
  const ROWS = {
    role: '(id, tenant_id) VALUES (1, NULL), (2, 1), (3, 2)',
    power: '(id, tenant_id) VALUES (1, NULL), (2, 1), (3, 2)',
    person: '(id, tenant_id) VALUES (1, 1), (2, 2)',
    label: '(id, role_id) VALUES (1, 1), (2, 2), (3, 3)',
    wording: '(id, label_id) VALUES (1, 1), (2, 2), (3, 3)',
    holder: '(id, person_id, role_id) VALUES (1, 1, 1), (2, 1, 2), (3, 2, 1)',
    permit: '(id, role_id, power_id) VALUES (1, 1, 1), (2, 2, 1), (3, 3, 1), (4, 1, 2)',
    remark: '(id, person_id, role_id) VALUES (1, NULL, 1), (2, 1, 1), (3, 2, 1), (4, NULL, 2), (5, 1, NULL)',
  };
  const seen = async (name, tenantId = 1) => sorted(ids(await t.as(tenantId, () => t.query(`SELECT id FROM ${name}`))));
  const changed = async (name) => {
    await t.as(1, () => t.query(`UPDATE ${name} SET n = 1 WHERE id > 0`));
    return sorted(await t.column(`SELECT id FROM ${name} WHERE n = 1`));
  };

  describe.each([true, { inherit: true }])('under foreignKeys: %j', (foreignKeys) => {
    beforeEach(async () => {
      await t.use({ tenant, foreignKeys });
      await t.empty(...Object.keys(ROWS).reverse());
      for (const [name, rows] of Object.entries(ROWS)) await t.raw(`INSERT INTO ${name} ${rows}`);
    });

    it.each([
      ['label', [1, 2], [2]],
      ['wording', [1, 2], [2]],
      ['holder', [1, 2], [1, 2]],
      ['permit', [1, 2, 4], [2, 4]],
      ['remark', [1, 2, 4, 5], [2, 4, 5]],
    ])('are shared in %s if all their parents are', async (name, visible, writable) => {
      expect([await seen(name), await changed(name)]).toEqual([visible, writable]);
    });

    it.each([
      'INSERT INTO label (id, role_id) VALUES (9, 1)',
      'INSERT INTO wording (id, label_id) SELECT 9, id FROM label WHERE id = 1',
      'INSERT INTO permit (id, role_id, power_id) VALUES (8, 2, 1), (9, 1, 1)',
      'INSERT INTO remark (id, role_id) VALUES (9, 1)',
      'UPDATE label SET role_id = 1 WHERE id = 2',
      'UPDATE permit SET role_id = 1 WHERE id = 2',
      'UPDATE remark SET person_id = NULL WHERE id = 2',
      'UPDATE remark SET role_id = 1 WHERE id = 4',
    ])('are not made by %s', async (sql) => {
      const name = /(?:INTO|UPDATE) (\w+)/.exec(sql)[1];
      const before = await seen(name, 7);
      await expectRefusal(
        t.as(1, () => t.query(sql)),
        'REFERENCE_VIOLATION',
      );
      expect(await seen(name, 7)).toEqual(before);
    });

    it.each([
      'holder (id, person_id, role_id) VALUES (9, 1, 1)',
      'permit (id, role_id, power_id) VALUES (9, 2, 1)',
      'remark (id, person_id, role_id) VALUES (9, 1, 1)',
    ])("are the tenant's alone with one parent of its own, as in %s", async (rows) => {
      const [name] = rows.split(' ');
      await t.as(1, () => t.query(`INSERT INTO ${rows}`));
      expect([(await seen(name)).includes(9), (await seen(name, 2)).includes(9)]).toEqual([true, false]);
    });

    it('are written under @SkipTenant() for their parent', async () => {
      const insert = () => t.query('INSERT INTO permit (id, role_id, power_id) VALUES (9, 1, 1)');
      await t.as(1, () => under(SkipTenant({ tables: ['role'] }), insert));
      expect(await seen('permit', 7)).toEqual([1, 9]);
    });

    it('are judged for tenants and for environments apart', async () => {
      await t.raw("UPDATE role SET env = 'all' WHERE id = 2");
      await t.raw("UPDATE power SET env = 'all' WHERE id = 2");
      await t.raw('INSERT INTO permit (id, role_id, power_id) VALUES (5, 2, 2)');
      await t.use({ tenant, foreignKeys, env: { current: 'pre', writeShared: false } });
      expect(await changed('permit')).toEqual([2, 4]);
      await t.as(1, () => t.query('INSERT INTO permit (id, role_id, power_id) VALUES (9, 2, 1)'));
      const shared = t.as(1, () => t.query('INSERT INTO permit (id, role_id, power_id) VALUES (10, 2, 2)'));
      await expectRefusal(shared, 'REFERENCE_VIOLATION');
    });
  });
});

@Entity('power')
class Power {
  @PrimaryColumn('int') id;
  @Column('int', { name: 'tenant_id', nullable: true }) tenantId;
}

@Entity('role')
class Role {
  @PrimaryColumn('int') id;
  @Column('int', { name: 'tenant_id', nullable: true }) tenantId;
  @ManyToMany(() => Power) @JoinTable() powers;
}

@Entity('person')
class Person {
  @PrimaryColumn('int') id;
  @Column('int', { name: 'tenant_id' }) tenantId;
  @ManyToMany(() => Role) @JoinTable() roles;
}

describe.each(databases)('built-in roles and their powers on $name', (database) => {
  const t = useDatabase(database, { entities: [Power, Role, Person] });
  const [people, roles] = [() => t.repo(Person), () => t.repo(Role)];
  const powersOf = async (tenantId) => {
    const found = await t.as(tenantId, () => people().find({ relations: { roles: { powers: true } } }));
    return sorted(found.flatMap((person) => person.roles.flatMap(({ powers }) => ids(powers))));
  };

  it('are given to people and taken from them by save(), and stay as they are', async () => {
    await t.use({ tenant: { sharedRows: { tables: [Role, Power] } }, foreignKeys: true });
    await under(SkipTenant(), async () => {
      await t.repo(Power).save([1, 2].map((id) => ({ id, tenantId: null })));
      await roles().save({ id: 1, tenantId: null, powers: [{ id: 1 }] });
    });
    await t.as(2, () => people().save({ id: 2, roles: [{ id: 1 }] }));
    await t.as(1, async () => {
      await roles().save({ id: 2, powers: [{ id: 2 }] });
      await people().save({ id: 1, roles: [{ id: 1 }, { id: 2 }] });
      expect(await powersOf(1)).toEqual([1, 2]);
      await expectRefusal(roles().save({ id: 1, powers: [{ id: 1 }, { id: 2 }] }), 'REFERENCE_VIOLATION');
      await expectRefusal(roles().save({ id: 1, powers: [] }), 'ROW_NOT_WRITABLE');
      await people().save({ id: 1, roles: [{ id: 2 }] });
    });
    expect([await powersOf(1), await powersOf(2)]).toEqual([[2], [1]]);
  });
});
