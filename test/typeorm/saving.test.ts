import { DataScope } from 'nestjs-data-guard';
import { Column, Entity, JoinColumn, JoinTable, ManyToMany, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { beforeEach, describe, expect, it } from 'vitest';
import { databases } from '../support/databases';
import { expectRefusal, ids, under, useDatabase } from '../support/harness';

@Entity('person')
class Person {
  @PrimaryColumn('int') id: number;
  @Column('int', { name: 'tenant_id', default: 1 }) tenantId: number;
  @Column('varchar', { default: '' }) name = '';
}

@Entity('client')
class Client {
  @PrimaryColumn('int') id: number;
  @Column('int', { name: 'dept_id' }) deptId: number;
  @ManyToOne(() => Deal, (deal) => deal.contacts) @JoinColumn({ name: 'deal_id' }) deal;
}

@Entity('deal')
class Deal {
  @PrimaryColumn('int') id: number;
  @Column('varchar', { nullable: true }) title: string;
  @Column('int', { name: 'client_id', nullable: true }) clientId: number;
  @ManyToOne(() => Client) @JoinColumn({ name: 'client_id' }) client;
  @ManyToOne(() => Client, { lazy: true }) @JoinColumn({ name: 'broker_id' }) broker;
  @OneToMany(() => Client, (client) => client.deal) contacts;
  @ManyToMany(() => Client) @JoinTable({ name: 'witness' }) witnesses;
  @ManyToOne(() => Person) @JoinColumn({ name: 'owner_id' }) owner;
  @ManyToOne(() => Person) @JoinColumn({ name: 'created_by' }) createdBy;
  @ManyToOne(() => Person, { cascade: true }) @JoinColumn({ name: 'updated_by' }) updatedBy;
}

@Entity('setting')
class Setting {
  @PrimaryColumn('int', { name: 'tenant_id' }) tenantId: number;
  @PrimaryColumn('int') id: number;
  @Column('varchar', { default: 'unset' }) value: string;
}

describe.each(databases)('saving on $name', (database) => {
  const t = useDatabase(database, { entities: [Person, Client, Deal, Setting] });
  const deals = () => t.repo(Deal);
  const people = async () => (await t.raw('SELECT id, name FROM person ORDER BY id')).map(Object.values);
  beforeEach(async () => {
    await t.use({ tenant: true, audit: true });
    await t.raw('UPDATE client SET deal_id = NULL');
    await t.empty('witness', 'deal', 'client', 'person', 'setting');
    await t.raw("INSERT INTO person (id, tenant_id, name) VALUES (1, 1, 'one'), (2, 1, 'two'), (3, 9, 'hidden')");
  });

  describe('with audit columns that are relations', () => {
    const by = (userId, work) => t.as({ tenantId: 1, userId }, work);

    it.each([2, undefined])('leaves the related object alone, for user %s', async (userId) => {
      const person = await by(1, () => t.repo(Person).findOneBy({ id: 1 }));
      const deal = await by(userId, () => deals().save({ id: 1, owner: person, createdBy: person }));
      expect([person.id, deal.owner, deal.createdBy]).toEqual([1, person, userId ? { id: userId } : null]);
      expect(await t.raw('SELECT owner_id, created_by FROM deal')).toEqual([
        { owner_id: 1, created_by: userId ?? null },
      ]);
    });

    it.each([2, 3])('cascades to no one that user %s did not ask to save', async (userId) => {
      const before = await people();
      await by(1, () => deals().save({ id: 1 }));
      const deal = await by(userId, () => deals().findOne({ where: { id: 1 }, relations: { updatedBy: true } }));
      for (const title of ['a', 'b', 'b']) await by(userId, () => deals().save(Object.assign(deal, { title })));
      expect([await people(), deal.updatedBy, await t.column('SELECT updated_by FROM deal')]).toEqual([
        before,
        { id: userId },
        [userId],
      ]);
    });
  });

  describe('with links to rows that the caller cannot see', () => {
    const principal = { tenantId: 1, deptId: 1, scopes: [{ type: 'dept' }] };
    const scoped = (work) => t.as(principal, () => under(DataScope(), work));
    const unscoped = (work) => t.as(principal, work);
    const links = async () => [
      Object.values((await t.raw('SELECT client_id, broker_id FROM deal'))[0]),
      await t.column('SELECT id FROM client WHERE deal_id = 1 ORDER BY id'),
      await t.column(`SELECT ${t.dataSource.driver.escape('clientId')} FROM witness ORDER BY 1`),
    ];
    async function load(relationLoadStrategy?) {
      const relations = { client: true, contacts: true, witnesses: true };
      const deal = await deals().findOne({ where: { id: 1 }, relations, relationLoadStrategy });
      await deal.broker;
      return deal;
    }
    beforeEach(async () => {
      await t.raw('INSERT INTO client (id, dept_id) VALUES (6, 1), (7, 2)');
      await t.raw('INSERT INTO deal (id, client_id, broker_id) VALUES (1, 7, 7)');
      await t.raw('UPDATE client SET deal_id = 1');
      await t.raw('INSERT INTO witness VALUES (1, 6), (1, 7)');
    });

    it.each([
      ['join', scoped, {}],
      ['query', scoped, { listeners: false }],
      ['join', unscoped, {}],
      ['query', unscoped, {}],
    ])('keeps them after a load by %s, wherever the save runs (%#)', async (strategy, saveIn, options) => {
      const deal = await scoped(() => load(strategy));
      for (const title of ['a', 'b']) await saveIn(() => deals().save(Object.assign(deal, { title }), options));
      expect([deal.client, deal.clientId, ids(deal.contacts)]).toEqual([null, 7, [6]]);
      expect([await links(), await t.column('SELECT title FROM deal')]).toEqual([
        [
          [7, 7],
          [6, 7],
          [6, 7],
        ],
        ['b'],
      ]);
    });

    it('keeps them for a copy of the entity, and takes out only what the caller saw', async () => {
      await scoped(() => deals().save({ id: 1, client: null, contacts: [], witnesses: [] }));
      expect(await links()).toEqual([[7, 7], [7], [7]]);
    });

    it('lets a caller who sees the row unlink it, and anyone link another', async () => {
      await scoped(() => deals().save({ id: 1, client: { id: 6 } }));
      expect((await links())[0]).toEqual([6, 7]);
      await scoped(async () => deals().save(Object.assign(await load(), { client: null })));
      expect((await links())[0]).toEqual([null, 7]);
      await unscoped(async () => deals().save(Object.assign(await load(), { contacts: [], witnesses: [] })));
      expect((await links()).slice(1)).toEqual([[], []]);
    });
  });

  describe('with the tenant in the primary key', () => {
    const settings = () => t.repo(Setting);
    const stored = async () =>
      (await t.raw('SELECT tenant_id, id, value FROM setting ORDER BY 1, 2')).map(Object.values);

    it.each([{}, { listeners: false }])('finds the row of a second save and of a remove, with %j', async (options) => {
      for (const [tenant, value] of [
        [1, 'a'],
        [2, 'b'],
        [1, 'c'],
      ])
        await t.as(tenant, () => settings().save({ id: 1, value }, options));
      expect(await stored()).toEqual([
        [1, 1, 'c'],
        [2, 1, 'b'],
      ]);
      await t.as(2, () => settings().remove({ id: 1 }));
      expect(await stored()).toEqual([[1, 1, 'c']]);
      await expectRefusal(settings().save({ id: 1 }), 'TENANT_MISSING');
    });

    it("leaves the values of insert() without the tenant, and gives the row's whole key", async () => {
      const defaults = [{ id: 1 }];
      const builder = settings().createQueryBuilder().insert().values({ id: 2 });
      const results = await Promise.all([1, 2].map((tenant) => t.as(tenant, () => settings().insert(defaults))));
      for (const tenant of [1, 2]) await t.as(tenant, () => builder.execute());
      expect(results.map(({ identifiers }) => identifiers)).toEqual([1, 2].map((tenantId) => [{ tenantId, id: 1 }]));
      expect([defaults, (await stored()).length]).toEqual([[{ id: 1, value: 'unset' }], 4]);
    });

    it('takes frozen values where TypeORM does', async () => {
      await t.as({ tenantId: 1, userId: 2 }, () => deals().insert(Object.freeze({ id: 5 })));
      expect(await t.column('SELECT created_by FROM deal')).toEqual([2]);
    });
  });
});

@Entity('member')
class Member {
  @PrimaryColumn('int', { name: 'tenant_id' }) tenantId: number;
  @PrimaryColumn('int') id: number;
  @Column('varchar', { default: '' }) name: string;
}

const toMember = (name) =>
  JoinColumn([
    { name: 'tenant_id', referencedColumnName: 'tenantId' },
    { name, referencedColumnName: 'id' },
  ]);

@Entity('team')
class Team {
  @PrimaryColumn('int', { name: 'tenant_id' }) tenantId: number;
  @PrimaryColumn('int') id: number;
  @Column('varchar', { default: '' }) name: string;
  @ManyToOne(() => Member) @toMember('lead_id') lead;
  @ManyToOne(() => Member) @toMember('created_by') createdBy;
  @ManyToMany(() => Member) @JoinTable({ name: 'roster' }) members;
}

describe.each(databases)('relations with the tenant in their keys on $name', (database) => {
  const t = useDatabase(database, { entities: [Member, Team] });
  const teams = () => t.repo(Team);
  beforeEach(async () => {
    await t.use({ tenant: true, audit: true });
    await t.empty('roster', 'team', 'member');
    await t.raw("INSERT INTO member VALUES (1, 1, 'a'), (1, 2, 'b'), (2, 1, 'c'), (2, 2, 'd')");
  });

  it("links the caller's rows by their ids alone, and leaves the references as they were", async () => {
    const members = [{ id: 1 }, { id: 2 }];
    for (const tenant of [1, 2, 1]) await t.as(tenant, () => teams().save({ id: 1, lead: members[1], members }));
    const namesIn = async (tenant) => {
      const [team] = await t.as(tenant, () => teams().find({ relations: { lead: true, members: true } }));
      return [team.lead?.name, ...team.members.map(({ name }) => name).sort()].join('');
    };
    expect([await namesIn(1), await namesIn(2), members]).toEqual(['bab', 'dcd', [{ id: 1 }, { id: 2 }]]);
  });

  it('preloads by the id alone', async () => {
    const changes = Object.freeze({ id: 1, name: 'new' });
    expect(await t.as(2, () => t.repo(Member).preload(changes))).toEqual({ tenantId: 2, id: 1, name: 'new' });
  });

  it('shows the stamped creator, so that the entity can be saved again', async () => {
    const createdBy = await t.as(1, () => t.repo(Member).findOneBy({ id: 1 }));
    const team = { id: 1, createdBy };
    for (const name of ['a', 'b'])
      await t.as({ tenantId: 1, userId: 2 }, () => teams().save(Object.assign(team, { name })));
    expect([createdBy.id, team.createdBy]).toEqual([1, { tenantId: 1, id: 2 }]);
    expect(await t.raw('SELECT name, created_by FROM team')).toEqual([{ name: 'b', created_by: 2 }]);
  });
});

describe.each(databases)('a binary tenant column on $name', (database) => {
  const UUIDS = ['11111111-2222-4333-8444-5555555555ff', '11111111-2222-4333-8444-5555555555fe'];
  const bytesOf = (uuid) => Buffer.from(uuid.replaceAll('-', ''), 'hex');
  const backwards = {
    to: (uuid) => uuid && bytesOf(uuid).reverse(),
    from: (bytes) => bytes && Buffer.from(bytes).reverse().toString('hex'),
  };
  const type = { postgres: { type: 'bytea' }, mariadb: { type: 'binary', length: 16 }, sqlite: { type: 'blob' } }[
    database.dialect
  ];

  @Entity('turned')
  class Turned {
    @PrimaryColumn('int') id: number;
    @Column({ ...type, name: 'tenant_id', transformer: backwards }) tenantId: string;
  }
  @Entity('straight')
  class Straight {
    @PrimaryColumn('int') id: number;
    @Column({ ...type, name: 'tenant_id' }) tenantId: Buffer;
  }
  // TypeORM's cache takes a second connection, and PGlite has one.
  const t = useDatabase(database, { entities: [Turned, Straight], cache: database.name !== 'pglite' });
  const as = (tenantId, work) => t.as({ tenantId }, work);

  it.each([
    [Turned, backwards.to, (uuid) => uuid],
    [Straight, bytesOf, bytesOf],
  ])('takes a UUID or its bytes (%#)', async (Type, storedOf, propertyOf) => {
    await t.use({ tenant: true });
    const table = Type.name.toLowerCase();
    const saved = await as(UUIDS[0], () => t.repo(Type).save({ id: 1 }));
    await as(storedOf(UUIDS[1]), () => t.repo(Type).insert({ id: 2, tenantId: propertyOf(UUIDS[1]) }));
    await expectRefusal(
      as(UUIDS[0], () => t.repo(Type).insert({ id: 3, tenantId: propertyOf(UUIDS[1]) })),
      'TENANT_VIOLATION',
    );
    expect((await t.column(`SELECT tenant_id FROM ${table} ORDER BY id`)).map((bytes) => Buffer.from(bytes))).toEqual(
      UUIDS.map(storedOf),
    );
    expect(Buffer.from(saved.tenantId)).toEqual(
      Buffer.from((await as(UUIDS[0], () => t.repo(Type).findOneBy({ id: 1 }))).tenantId),
    );
    for (const [at, uuid] of UUIDS.entries()) {
      for (const tenantId of [uuid, storedOf(uuid), new Uint8Array(storedOf(uuid))]) {
        expect(ids(await as(tenantId, () => t.query(`SELECT id FROM ${table}`)))).toEqual([at + 1]);
        expect(ids(await as(tenantId, () => t.repo(Type).find({ select: { id: true }, cache: 60_000 })))).toEqual([
          at + 1,
        ]);
      }
    }
  });

  it.runIf(database.dialect === 'mariadb')('refuses an id that the column would pad', async () => {
    await t.use({ tenant: true });
    await expectRefusal(
      as('acme', () => t.query('SELECT id FROM straight')),
      'PRINCIPAL_INVALID',
    );
  });
});
