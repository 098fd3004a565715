import { randomUUID } from 'node:crypto';
import {
  ChildEntity,
  Column,
  CreateDateColumn,
  Entity,
  ManyToOne,
  OneToOne,
  JoinColumn,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  RelationId,
  TableInheritance,
} from 'typeorm';
import { beforeEach, describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { expectRefusal, ids, useDatabase } from '../../support/harness';
import { byId, can, cannot } from './projects';

class Address {
  @Column('varchar', { nullable: true }) city;
}

describe.each(databases)('permissions on unusual entities, on $name', (database) => {
  @Entity('account')
  @TableInheritance({ column: { type: 'varchar', name: 'kind' } })
  class Account {
    @PrimaryGeneratedColumn() id;
    @Column(() => Address) address;
    @OneToOne('Badge', 'account') badge;
  }
  @ChildEntity()
  class Admin extends Account {}

  @Entity('badge')
  class Badge {
    @PrimaryGeneratedColumn('uuid') id;
    @Column('int', { nullable: true }) level;
    @OneToOne(() => Account, 'badge') @JoinColumn() account;
  }

  @Entity('typed')
  class Typed {
    @PrimaryColumn('int') id;
    @Column('bigint', { nullable: true }) big;
    @Column('decimal', { precision: 6, scale: 2, nullable: true }) price;
    @Column('date', { nullable: true }) day;
    @Column('simple-enum', { enum: ['low', 'high'], default: 'low' }) level;
    @Column('int', {
      nullable: true,
      transformer: { to: (euros) => euros && euros * 100, from: (cents) => cents && cents / 100 },
    })
    cost;
    @Column('varchar', {
      nullable: true,
      transformer: { to: (text) => text && `${randomUUID()}${text}`, from: (text) => text?.slice(36) },
    })
    salted;
    @Column('simple-json', { nullable: true }) extra;
    @CreateDateColumn() createdAt;
    @ManyToOne(() => Account) account;
    @RelationId('account') accountKey;
  }

  const t = useDatabase(database, {
    entities: [Account, Admin, Badge, Typed],
    schema: [
      'CREATE TABLE plain (id INT PRIMARY KEY, a INT, twice INT GENERATED ALWAYS AS (a * 2) STORED, b INT)',
      ...['', '_eu'].map((suffix) => `CREATE TABLE ledger${suffix} (id INT PRIMARY KEY, a INT)`),
    ],
  });
  const use = (rules, more = {}) =>
    t.use({ permissions: { tables: [Account, Badge, Typed, 'plain', 'ledger'], for: () => rules }, ...more });
  const asUser = (work) => t.as({ userId: 1 }, work);
  const denied = (work) => expectRefusal(asUser(work), 'PERMISSION_DENIED');
  const unguarded = (work) => t.guard.unguarded('test', work);

  beforeEach(async () => {
    await use([]);
    await t.empty('typed', 'badge', 'account', 'plain', 'ledger', 'ledger_eu');
  });

  it.each([
    ['big', '4000000000', '4000000001', { $gt: 4_000_000_000 }],
    ['big', 1, 2, { $in: ['2', 3n] }],
    ['price', 9.99, 10.004, { $in: [10, '10.004'] }],
    ['price', 9.5, 10, { $gte: '10' }],
    ['day', '2030-01-31', '2030-02-01', { $gt: '2030-01-31' }],
    ['level', 'low', 'high', { $lt: 'low' }],
    ['level', 'low', 'high', { $in: ['high', 'none'] }],
    ['cost', 100, 1, 1],
    [
      'createdAt',
      new Date('2030-01-01T00:00:00Z'),
      new Date('2030-01-01T00:00:01Z'),
      { $ne: new Date('2030-01-01T00:00:00Z') },
    ],
  ])('compare %s, of which %s fails and %s passes', async (property, fails, passes, test) => {
    await use([can('manage', Typed, { [property]: test })]);
    await t.fill(Typed, [{ id: 1, [property]: fails }]);
    await denied(() => t.repo(Typed).insert({ id: 3, [property]: fails }));
    await asUser(() => t.repo(Typed).insert([2, 4].map((id) => ({ id, [property]: passes }))));
    await denied(() => t.repo(Typed).update(2, { [property]: fails }));
    expect(ids(await asUser(() => t.repo(Typed).find(byId)))).toEqual([2, 4]);
  });

  it("judge the database's own time", async () => {
    const day = 86_400_000;
    await use([can('manage', Typed, { createdAt: { $gt: new Date(Date.now() - day) } })]);
    const { createdAt } = await asUser(() => t.repo(Typed).save({ id: 1 }));
    await use([can('manage', Typed, { createdAt: { $gt: new Date(Date.now() + day) } })]);
    await denied(() => t.repo(Typed).save({ id: 2 }));
    expect([createdAt instanceof Date, await t.column('SELECT id FROM typed')]).toEqual([true, [1]]);
  });

  it('refuse what could never be compared', async () => {
    await use([can('read', Typed), cannot('read', Typed, { salted: 'x' })]);
    await expectRefusal(
      asUser(() => t.repo(Typed).find()),
      'INVALID_OPTION',
      /stores one value in several ways/,
    );
    await use([can('read', Typed, { extra: 'x' })]);
    await expectRefusal(
      asUser(() => t.repo(Typed).find()),
      'INVALID_OPTION',
      /type cannot be compared/,
    );
  });

  it.runIf(database.dialect === 'mariadb')("take an enum's label as it will be stored", async () => {
    await use([can('manage', Typed), cannot('manage', Typed, { level: 'high' })]);
    for (const level of ['HIGH', 'high ', 2, '2'])
      await denied(() => t.query('INSERT INTO typed (id, level) VALUES (1, ?)', [level]));
    await asUser(() => t.query("INSERT INTO typed (id, level) VALUES (1, 'LOW'), (2, 1)"));
    expect(await t.column('SELECT level FROM typed')).toEqual(['low', 'low']);
  });

  it("tell a subclass's rows, and follow embedded properties, inverse relations and relation ids", async () => {
    const [plain, admin] = await unguarded(async () => [
      await t.repo(Account).save({ address: { city: 'Oslo' } }),
      await t.repo(Admin).save(t.repo(Admin).create({ address: { city: 'Oslo' } })),
    ]);
    await unguarded(() => t.repo(Badge).save({ level: 2, account: admin }));
    await t.fill(
      Typed,
      [plain, admin].map((account, at) => ({ id: at + 1, account })),
    );
    const seen = async (entity, ...rules) => (await use(rules), ids(await asUser(() => t.repo(entity).find(byId))));
    expect(await seen(Account, can('read', Account, { 'address.city': 'Oslo' }), cannot('read', Admin))).toEqual([
      plain.id,
    ]);
    await use([can('create', 'Admin')]);
    await denied(() => t.repo(Account).save({}));
    expect(await seen(Account, can('read', 'account', { 'badge.level': { $gt: 1 } }))).toEqual([admin.id]);
    expect(await seen(Typed, can('read', Typed, { 'account.badge': null }))).toEqual([1]);
    expect(await seen(Typed, can('read', Typed, { accountKey: admin.id }))).toEqual([2]);
  });

  it('take an id that the database will draw for none that a rule names', async () => {
    const known = { id: { $in: [randomUUID()] } };
    await use([can('manage', Account, { id: 1 }), can('manage', Badge, known)]);
    await denied(() => t.repo(Account).insert([{}, {}]));
    await denied(() => t.repo(Badge).save({}));
    await use([can('manage', 'all'), cannot('manage', Account, { id: -1 }), cannot('manage', Badge, known)]);
    await asUser(() => t.repo(Account).insert([{}, {}]));
    await asUser(() => t.repo(Badge).save([{}, {}]));
    await use([can('manage', Account, { id: { $gt: 0 } })]);
    await expectRefusal(
      asUser(() => t.repo(Account).insert({})),
      'UNSAFE_STATEMENT',
      /would draw its value/,
    );
    expect(
      [await t.column('SELECT id FROM account'), await t.column('SELECT id FROM badge')].map(({ length }) => length),
    ).toEqual([2, 2]);
  });

  it('go by the columns of a table that has no entity, a generated one too', async () => {
    await use([can('manage', 'plain', { twice: { $lt: 10 } })]);
    await asUser(() => t.query('INSERT INTO plain (id, a, b) VALUES (1, 1, 9), (2, 4, 0)'));
    await denied(() => t.query('INSERT INTO plain (id, a) VALUES (3, 1), (4, 5)'));
    await denied(() => t.query('INSERT INTO plain (id) VALUES (3)'));
    await denied(() => t.query('UPDATE plain SET a = b WHERE id > 0'));
    await asUser(() => t.query('UPDATE plain SET a = a + 1 WHERE id = 1'));
    expect(await t.column('SELECT a FROM plain ORDER BY id')).toEqual([2, 4]);
  });

  it('hold for the physical table of a logical name', async () => {
    await use([can('manage', 'ledger', { a: 1 })], { tableNames: { ledger: () => 'ledger_eu' } });
    await t.raw('INSERT INTO ledger_eu VALUES (1, 1), (2, 2)');
    expect(ids(await asUser(() => t.query('SELECT id FROM ledger')))).toEqual([1]);
    await denied(() => t.query('INSERT INTO ledger (id, a) VALUES (3, 2)'));
  });
});
