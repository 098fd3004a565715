import { randomUUID } from 'node:crypto';
import { DataGuard, SkipTenant } from 'nestjs-data-guard';
import { Column, DeleteDateColumn, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { databases } from '../../../support/databases';
import { expectRefusal, ids, under, useDatabase } from '../../../support/harness';

@Entity('team')
class Team {
  @PrimaryColumn('int') id;
  @Column('int', { name: 'tenant_id', nullable: true }) tenantId;
  @OneToMany(() => Role, 'team') roles;
}

@Entity('role')
class Role {
  @PrimaryColumn('int') id;
  @Column('int', { name: 'tenant_id', nullable: true }) tenantId;
  @Column('varchar', { nullable: true }) name;
  @DeleteDateColumn() deletedAt;
  @ManyToOne(() => Team, 'roles') team;
  @OneToMany(() => Member, 'role') members;
}

@Entity('member')
class Member {
  @PrimaryColumn('int') id;
  @Column('int', { name: 'tenant_id', nullable: true }) tenantId;
  @ManyToOne(() => Role, 'members') role;
}

const STORES = [['memory', undefined], ...(process.env.TEST_REDIS_URL ? [['Redis', process.env.TEST_REDIS_URL]] : [])];
const byId = { order: { id: 'ASC' } } as const;

describe.each(databases)('shared rows on $name', (database) => {
  const t = useDatabase(database, { entities: [Team, Role, Member] });
  const [roles, members] = [() => t.repo(Role), () => t.repo(Member)];
  const stored = async () =>
    (await t.raw('SELECT id, tenant_id, name FROM role ORDER BY id')).map((row) =>
      Object.values(row).map(String).join(' '),
    );
  const skipping = (work) => under(SkipTenant(), work);

  afterEach(() => vi.unstubAllEnvs());

  describe.each([null, 0])('marked by %s', (value) => {
    const tenant = { sharedRows: { tables: [Role], value } };
    const START = [`1 ${value} admin`, '2 1 own', '3 2 other', `4 ${value === null ? 0 : null} stray`];
    const withRow = (row) => [...START, row];

    beforeEach(async () => {
      await t.use({ tenant, foreignKeys: { check: true } });
      await t.empty('member', 'role', 'team');
      await t.raw('INSERT INTO team (id, tenant_id) VALUES (1, 1)');
      const rows = START.map((row) => `(${row.replace(/(\w+)$/, "'$1'").replaceAll(' ', ', ')})`);
      await t.raw(`INSERT INTO role (id, tenant_id, name) VALUES ${rows}`);
      await t.fill(
        Member,
        [1, 2, value].map((tenantId, at) => ({ id: at + 1, tenantId, role: { id: 1 } })),
      );
    });

    it('are read by every tenant beside its own, and only in the listed table', async () => {
      expect(ids(await t.as(1, () => roles().find(byId)))).toEqual([1, 2]);
      expect(ids(await t.as(2, () => t.query('SELECT id FROM role ORDER BY id')))).toEqual([1, 3]);
      expect(await t.as(9, () => roles().createQueryBuilder().getCount())).toBe(1);
      expect(ids(await t.as({ tenantId: 1, readTenantIds: [2] }, () => roles().find(byId)))).toEqual([1, 2, 3]);
      expect(ids(await t.as(1, () => members().find()))).toEqual([1]);
      await expectRefusal(roles().find(), 'TENANT_MISSING');
    });

    it('are hidden without the option', async () => {
      await t.use({ tenant: true });
      expect(ids(await t.as(1, () => roles().find()))).toEqual([2]);
    });

    it("show no other tenant's rows through a join", async () => {
      const role = await t.as(2, () => roles().findOne({ where: { id: 1 }, relations: { members: true } }));
      expect(ids(role.members)).toEqual([2]);
      const sql = 'SELECT m.id FROM role r LEFT JOIN member m ON 1 = 1 WHERE r.id = 1';
      expect(ids(await t.as(1, () => t.query(sql)))).toEqual([1]);
    });

    it('are passed over by UPDATE and DELETE', async () => {
      await t.empty('member');
      await t.as(1, async () => {
        expect((await roles().update(1, { name: 'mine' })).affected).toBe(0);
        expect((await roles().softDelete(1)).affected).toBe(0);
        await t.query('UPDATE role SET tenant_id = 1 WHERE id = 1');
        await t.query('DELETE FROM role WHERE id > 0');
      });
      expect(await stored()).toEqual(START.filter((row) => row !== '2 1 own'));
    });

    it.each([
      ['save', (role) => roles().save({ ...role, name: 'mine' })],
      ['save with the tenant', () => roles().save({ id: 1, tenantId: 1 })],
      ['save among own rows', () => roles().save([2, 1].map((id) => ({ id, name: 'mine' })))],
      ['save of a parent', () => t.repo(Team).save({ id: 1, roles: [{ id: 1 }] })],
      ['remove', (role) => roles().remove(role)],
      ['softRemove', (role) => roles().softRemove(role)],
    ])('fail a %s', async (_name, write) => {
      const role = await t.as(1, () => roles().findOneBy({ id: 1 }));
      await expectRefusal(
        t.as(1, () => write(role)),
        'ROW_NOT_WRITABLE',
      );
      expect(await stored()).toEqual(START);
    });

    it('fail an upsert, and being linked to a parent', async () => {
      await expectRefusal(
        t.as(1, () => roles().upsert({ id: 1, name: 'mine' }, ['id'])),
        'UPSERT_CONFLICT',
      );
      const link = (id) => t.as(1, () => t.dataSource.createQueryBuilder().relation(Team, 'roles').of(1).add(id));
      await expectRefusal(link(1), 'REFERENCE_VIOLATION');
      await link(2);
      expect(await stored()).toEqual(START);
    });

    it("are not made of a tenant's row", async () => {
      for (const write of [
        () => roles().update(2, { tenantId: value }),
        () => roles().save({ id: 2, tenantId: value }),
        () => t.query(`UPDATE role SET tenant_id = ${value} WHERE id = 2`),
        () => t.query(`UPDATE role SET tenant_id = ${value === null ? 'NULLIF(id, 2)' : 'id - 2'} WHERE id = 2`),
      ])
        await expectRefusal(t.as(1, write), 'TENANT_VIOLATION');
      expect(await stored()).toEqual(START);
    });

    it.each([
      () => roles().insert({ id: 5, name: 'new' }),
      () => roles().save({ id: 5, name: 'new', tenantId: null }),
      () => t.query("INSERT INTO role (id, tenant_id, name) VALUES (5, NULL, 'new')"),
      () =>
        t.query("INSERT INTO role (id, tenant_id, name) SELECT 5, NULLIF(tenant_id, 0), 'new' FROM role WHERE id = 1"),
    ])('are not inserted by a tenant, whose row it is (%#)', async (insert) => {
      await t.as(1, insert);
      expect(await stored()).toEqual(withRow('5 1 new'));
    });

    it("may be pointed at, unlike another tenant's row or one that has none", async () => {
      await t.as(1, () => members().save({ id: 4, role: { id: 1 } }));
      for (const id of [3, 4])
        await expectRefusal(
          t.as(1, () => members().insert({ id: 5, role: { id } })),
          'REFERENCE_VIOLATION',
        );
      expect(ids(await t.as(1, () => members().find(byId)))).toEqual([1, 4]);
    });

    describe.each([
      ['no principal', (work) => skipping(work)],
      ['a tenant', (work) => t.as(1, () => skipping(work))],
    ])('under @SkipTenant() with %s', (who, asAdmin) => {
      it.each([
        () => roles().insert({ id: 5, name: 'new', tenantId: value }),
        () => roles().save({ id: 5, name: 'new', tenantId: value }),
        () => t.query(`INSERT INTO role (id, tenant_id, name) VALUES (5, ${value}, 'new')`),
        () => t.query("INSERT INTO role (id, tenant_id, name) VALUES (5, ?, 'new')", [value]),
      ])('are inserted by saying so (%#)', async (insert) => {
        await asAdmin(insert);
        expect(await stored()).toEqual(withRow(`5 ${value} new`));
      });

      it.each([
        () => roles().insert({ id: 5, name: 'new' }),
        () => roles().save({ id: 5, name: 'new' }),
        () => t.query("INSERT INTO role (id, name) VALUES (5, 'new')"),
        () => t.query("INSERT INTO role (id, name) SELECT 5, 'new'"),
      ])('are not inserted by leaving the tenant out (%#)', async (insert) => {
        if (who === 'a tenant') await asAdmin(insert);
        else await expectRefusal(asAdmin(insert), 'TENANT_MISSING', /for a shared row/);
        expect(await stored()).toEqual(who === 'a tenant' ? withRow('5 1 new') : START);
      });

      it.each(STORES)("are changed, which drops every tenant's cached reads in %s", async (_store, redisUrl) => {
        await t.use({ tenant, cache: { redisUrl, prefix: `test-${randomUUID()}`, timeoutMs: 5000 } });
        const read = (tenantId) =>
          t.as(tenantId, () => t.guard.cached({ ttl: 60_000 }, () => roles().findOneBy({ id: 1 })));
        const names = async () => [(await read(1)).name, (await read(2)).name];
        await names();
        expect((await t.guard.record(names)).statements).toEqual([]);
        const role = await asAdmin(() => roles().save({ id: 1, name: 'root' }));
        expect([role.tenantId, await names()]).toEqual([value, ['root', 'root']]);
      });
    });

    it('are reported under observe, where a tenant would be refused', async () => {
      await t.use({ tenant, observe: true });
      await t.as(1, () => roles().save({ id: 2, name: 'renamed' }));
      expect(t.guard.findings()).toEqual([]);
      await t.as(1, () => roles().save({ id: 1, name: 'mine' }));
      await t.as(1, () => roles().update(2, { tenantId: value }));
      expect(
        t.guard
          .findings()
          .map(({ code, table }) => `${code} ${table}`)
          .sort(),
      ).toEqual(['ROW_NOT_WRITABLE role', 'TENANT_VIOLATION role']);
      expect((await stored()).slice(0, 2)).toEqual([`1 ${value} mine`, `2 ${value} renamed`]);
    });

    it('are set by variables', async () => {
      vi.stubEnv('DATA_GUARD_TENANT_SHARED_ROWS_TABLES', 'role');
      vi.stubEnv('DATA_GUARD_TENANT_SHARED_ROWS_VALUE', String(value));
      await t.use();
      expect(ids(await t.as(1, () => roles().find(byId)))).toEqual([1, 2]);
    });

    it.runIf(value === 0)('are not written by a principal whose tenant is the mark, nor by naming it', async () => {
      expect(ids(await t.as(0, () => roles().find()))).toEqual([1]);
      for (const write of [() => roles().update(1, { name: 'mine' }), () => roles().insert({ id: 5 })])
        for (const tenantId of [0, '0']) await expectRefusal(t.as(tenantId, write), 'TENANT_VIOLATION');
      await expectRefusal(
        t.as(1, () => roles().insert({ id: 5, tenantId: 0 })),
        'TENANT_VIOLATION',
      );
      expect(await stored()).toEqual(START);
    });
  });
});

describe.each(databases)('the set-up of shared rows on $name', (database) => {
  const t = useDatabase(database, {
    schema: [
      'CREATE TABLE org (id INT PRIMARY KEY)',
      'CREATE TABLE role (id INT PRIMARY KEY, tenant_id INT, name VARCHAR(9), code INT UNIQUE, UNIQUE (tenant_id, name), UNIQUE (tenant_id, id))',
      'CREATE TABLE tag (id INT PRIMARY KEY, tenant_id INT)',
      'CREATE TABLE invoice (id INT PRIMARY KEY, tenant_id INT NOT NULL)',
      'CREATE TABLE theme (id INT PRIMARY KEY, tenant_id INT, FOREIGN KEY (tenant_id) REFERENCES org (id) ON DELETE SET NULL)',
      'CREATE TABLE remark (id INT PRIMARY KEY, tag_id INT, invoice_id INT, FOREIGN KEY (tag_id) REFERENCES tag (id), ' +
        'FOREIGN KEY (invoice_id) REFERENCES invoice (id) ON DELETE SET NULL)',
    ],
  });
  const sharing = (tables, value?) => ({ tenant: { sharedRows: { tables, value } } });

  it.each([
    [sharing(['rolle']), /"rolle", which is no table or entity/],
    [sharing(['org']), /"org", which has no tenant column/],
    [sharing(['invoice']), /"invoice", which takes no NULL/],
    [sharing(['theme']), /"theme", which has SET NULL/],
    [sharing(['role'], 'system'), /sharedRows.value does not fit "role"/],
    [{ ...sharing(['role']), sharedTables: ['role'] }, /"role", which sharedTables leaves open/],
    [{ ...sharing(['tag']), foreignKeys: true }, /\(invoice_id\) of "remark" has SET NULL/],
    [{ ...sharing(['rolle']), observe: true }, /"rolle"/],
  ])('stops the start at %j', (options, message) => expectRefusal(t.use(options), 'INVALID_OPTION', message));

  it('keeps the settings when configure() is given a misspelt table', async () => {
    await t.use(sharing(['role']));
    expect(() => t.guard.configure(sharing(['rolle']))).toThrow(/"rolle"/);
    expect(t.as(1, () => t.guard.explain('SELECT * FROM role')).sql).toMatch(/IS NULL/);
  });

  it("reports the unique keys under which a tenant's row can collide with a shared one", async () => {
    await t.use(sharing(['role', 'tag']));
    const [{ warnings }] = t.guard.report();
    expect(warnings).toMatchObject([{ kind: 'sharedRowCollision', tables: ['role'] }]);
    expect(warnings[0].message).toMatch(/Under role \(tenant_id, name\), it can have .* Under role \(code\), a shared/);
  });
});

it.each([
  [{ sharedRows: ['role'] }, /tenant.sharedRows has a bad value/],
  [{ sharedRows: { table: ['role'] } }, /Did you mean "tenant.sharedRows.tables"/],
  [{ sharedRows: { value: "it's" } }, /tenant.sharedRows.value has a bad value/],
])('refuses the option %j', (tenant, message) => expect(() => new DataGuard({ tenant } as never)).toThrow(message));
