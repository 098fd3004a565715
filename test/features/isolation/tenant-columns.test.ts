import { DataGuard, SkipTenant } from 'nestjs-data-guard';
import { Column, Entity, ManyToOne, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';
import { beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { databases } from '../../support/databases';
import { expectRefusal, ids, under, useDatabase } from '../../support/harness';

@Entity('org')
class Org {
  @PrimaryGeneratedColumn() id: number;
  @Column('varchar') name: string;
}

@Entity('site')
class Site {
  @PrimaryGeneratedColumn() id: number;
  @ManyToOne(() => Org, { cascade: ['insert'] }) org;
}

@Entity('realm')
class Realm {
  @PrimaryGeneratedColumn('uuid') id: string;
  @Column('varchar') name: string;
}

@Entity('snake')
class Snake {
  @PrimaryColumn('int') id: number;
  @Column('int', { name: 'tenant_id' }) tenantId: number;
}

@Entity('camel')
class Camel {
  @PrimaryColumn('int') id: number;
  @PrimaryColumn('int') tenantId: number;
  @Column('varchar', { default: '' }) name: string;
}

describe.each(databases)('the tenant columns on $name', (database) => {
  const t = useDatabase(database, { entities: [Org, Site, Realm, Snake, Camel] });
  const tenant = { column: ['tenant_id', 'tenantId'], columns: { org: 'id', Realm: 'id' } };
  const admin = (work) => under(SkipTenant(), work);
  let one, two;

  beforeEach(async () => {
    await t.use({ tenant, foreignKeys: true });
    await t.empty('site', 'org', 'realm', 'snake', 'camel');
    [one, two] = ids(await admin(() => t.repo(Org).save([{ name: 'one' }, { name: 'two' }])));
  });

  it('isolates by each spelling, also in a key', async () => {
    for (const id of [one, two])
      await t.as(id, () => Promise.all([t.repo(Snake).insert({ id }), t.repo(Camel).insert({ id: 1 })]));
    await t.as(two, async () => {
      await t.repo(Camel).save({ id: 1, name: 'changed' });
      expect([await t.repo(Snake).find(), await t.repo(Camel).find()]).toEqual([
        [{ id: two, tenantId: two }],
        [{ id: 1, tenantId: two, name: 'changed' }],
      ]);
    });
  });

  it('isolates the table of tenants by its id', async () => {
    await t.as(one, async () => {
      expect(await t.repo(Org).find()).toEqual([{ id: one, name: 'one' }]);
      await t.repo(Org).save({ id: one, name: 'mine' });
      expect((await t.repo(Org).delete(two)).affected).toBe(0);
      await expectRefusal(t.query('INSERT INTO org (id, name) VALUES (?, ?)', [two + 1, 'x']), 'TENANT_VIOLATION');
      await expectRefusal(t.repo(Site).save({ org: { id: two } }), 'REFERENCE_VIOLATION');
    });
    expect(await t.column('SELECT name FROM org ORDER BY id')).toEqual(['mine', 'two']);
  });

  it('creates a tenant under @SkipTenant, also for a caller who has one', async () => {
    const { org } = await t.as(one, () => admin(() => t.repo(Site).save({ org: { name: 'three' } })));
    expect(org.id).toBe(two + 1);
    expect([await t.as(org.id, () => t.repo(Site).count()), await t.as(one, () => t.repo(Site).count())]).toEqual([
      1, 0,
    ]);
    const first = await admin(() => t.repo(Realm).save({ name: 'first' }));
    const second = await t.as(first.id, () =>
      under(SkipTenant({ tables: [Realm] }), () => t.repo(Realm).save({ name: 'second' })),
    );
    expect(await t.as(second.id, () => t.repo(Realm).find())).toEqual([{ id: second.id, name: 'second' }]);
  });

  it('refuses a table that lacks the column which is named for it', async () => {
    t.guard.configure({ tenant: { columns: { org: 'uid' } } });
    await expectRefusal(
      t.as(one, () => t.repo(Org).find()),
      'INVALID_OPTION',
      /"uid" for "org"/,
    );
  });
});

describe('the options for columns and keys', () => {
  it('are read from variables', () => {
    onTestFinished(() => void vi.unstubAllEnvs());
    vi.stubEnv('DATA_GUARD_TENANT_COLUMN', 'tenant_id, tenantId');
    vi.stubEnv('DATA_GUARD_TENANT_COLUMNS', '"org:id, app.realm : key"');
    vi.stubEnv('DATA_GUARD_FOREIGN_KEYS', 'on');
    vi.stubEnv('DATA_GUARD_FOREIGN_KEYS_CHECK', 'off');
    vi.stubEnv('DATA_GUARD_FOREIGN_KEYS_PARENTS', 'comment:post_id, comment:user_id, log:');
    expect(new DataGuard().runtime.settings).toMatchObject({
      tenant: { column: ['tenant_id', 'tenantId'], columns: { org: 'id', 'app.realm': 'key' } },
      foreignKeys: { inherit: true, check: false, parents: { comment: ['post_id', 'user_id'], log: [] } },
    });
  });

  it.each([
    { tenant: { column: [] } },
    { tenant: { column: ['a b'] } },
    { tenant: { columns: ['id'] } },
    { tenant: { columns: 'org' } },
    { tenant: { columns: 'org:a,org:b' } },
    { tenant: { columns: { org: '' } } },
    { foreignKeys: { parents: { comment: 'post_id' } } },
  ])('refuse %j', (options) =>
    expect(() => new DataGuard(options)).toThrow(expect.objectContaining({ code: 'INVALID_OPTION' })),
  );
});
