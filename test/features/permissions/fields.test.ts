import { SkipPermissions } from 'nestjs-data-guard';
import {
  Column,
  CreateDateColumn,
  Entity,
  JoinColumn,
  ManyToOne,
  PrimaryColumn,
  UpdateDateColumn,
  VersionColumn,
} from 'typeorm';
import { beforeEach, describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { expectRefusal, under, useDatabase } from '../../support/harness';
import { byId, can, cannot } from './projects';

const DENIED = 'PERMISSION_DENIED';
const only = (rule, ...fields) => ({ ...rule, fields });

const without = (row, ...names) => Object.fromEntries(Object.entries(row).filter(([name]) => !names.includes(name)));

class Address {
  @Column('varchar', { nullable: true }) city;
}

describe.each(databases)("a permission's fields on $name", (database) => {
  const kinds = {
    flag: [Boolean, true, false],
    ratio: ['float', 1.1, 2.5],
    amount: ['decimal', '10.50', '3.00', { precision: 8, scale: 2 }],
    big: ['bigint', '900719925474099', '1'],
    day: ['date', '2030-01-02', '2031-01-01'],
    moment: [Date, new Date('2030-01-02T03:04:05Z'), new Date(0.9e12)],
    level: ['simple-enum', 'high', 'low', { enum: ['low', 'high'] }],
    bytes: [database.dialect === 'postgres' ? 'bytea' : 'blob', Buffer.from([0, 255]), Buffer.from([1])],
    settings: ['json', { b: 1, a: [2] }, { a: 1 }],
    ...(database.dialect === 'mariadb' && {
      bits: ['bit', Buffer.from([1]), Buffer.from([0])],
      latin: ['varchar', 'é', 'ü', { charset: 'latin1' }],
      spot: ['point', 'POINT(1 2)', 'POINT(3 4)'],
    }),
  };
  const samples = (at) => Object.fromEntries(Object.entries(kinds).map(([name, kind]) => [name, kind[at]]));

  @Entity('employee')
  class Employee {
    @PrimaryColumn('int') id;
    @Column('int', { name: 'tenant_id' }) tenantId;
    @Column('int') dept;
    @Column('varchar') name;
    @Column('int', { nullable: true }) salary;
    @Column('varchar', { nullable: true }) phone;
    @Column('varchar', { default: 'staff' }) role;
    @Column(() => Address) address;
    @ManyToOne(() => Employee, { createForeignKeyConstraints: false }) @JoinColumn({ name: 'boss_id' }) boss;
    @Column('int', {
      nullable: true,
      asExpression: 'salary * 12',
      generatedType: 'STORED',
      insert: false,
      update: false,
    })
    yearly;
    @VersionColumn() version;
    @CreateDateColumn() createdAt;
    @UpdateDateColumn() updatedAt;
  }
  for (const [name, [type, , , more]] of Object.entries(kinds))
    Column({ type, nullable: true, ...more })(Employee.prototype, name);

  const t = useDatabase(database, { entities: [Employee] });
  const use = (rules, more = {}) =>
    t.use({ tenant: true, permissions: { tables: [Employee], for: () => rules }, ...more });
  const asUser = (work) => t.as({ tenantId: 1, userId: 1 }, work);
  const employees = () => t.repo(Employee);
  const all = () => employees().find(byId);
  const stored = () => t.guard.unguarded('test', all);
  const denied = (work, message?) => expectRefusal(asUser(work), DENIED, message);
  const ownSalary = [
    can('manage', Employee),
    only(cannot(['read', 'update'], Employee, { dept: { $ne: 1 } }), 'salary', 'phone'),
  ];

  beforeEach(async () => {
    await use(ownSalary);
    await t.empty('employee');
    const rows = [1, 2].map((id) => ({
      id,
      tenantId: 1,
      dept: id,
      name: `e${id}`,
      salary: id * 1000,
      phone: '0170987',
    }));
    await t.fill(
      Employee,
      rows.map((row) => ({ ...row, ...samples(1), address: { city: 'Ulm' }, boss: { id: 1 } })),
    );
  });

  it('show a value in some rows, and NULL or its mask in the others', async () => {
    await use(ownSalary, { masking: { columns: { 'employee.phone': { keepLast: 2 } }, reveal: () => true } });
    const wanted = [
      { salary: 1000, phone: '0170987' },
      { salary: null, phone: '*****87' },
    ];
    expect(await asUser(all)).toMatchObject(wanted);
    expect(
      await asUser(() => t.query('SELECT DISTINCT e.id, e.salary, e.phone FROM employee e, employee b ORDER BY e.id')),
    ).toMatchObject(wanted);
    expect(Number(await asUser(() => employees().sum('salary')))).toBe(1000);
    await expectRefusal(
      asUser(() => employees().find({ order: { salary: 'ASC' } })),
      'COLUMN_MASKED',
      /@SkipPermissions/,
    );
  });

  it('keep the type of each value, shown or hidden, and lose none when the row is posted back', async () => {
    const before = await stored();
    await use([
      can('manage', Employee),
      only(cannot('read', Employee, { dept: 2 }), ...Object.keys(kinds), 'createdAt'),
    ]);
    const rows = await asUser(all);
    expect([rows[0], Object.keys(kinds).map((name) => rows[1][name])]).toEqual([
      before[0],
      Object.keys(kinds).map(() => null),
    ]);
    for (const row of rows) await asUser(() => employees().update(row.id, without(row, 'version', 'updatedAt')));
    expect(await stored()).toMatchObject(before.map((row) => without(row, 'version', 'updatedAt')));
    await asUser(() => employees().update(2, samples(2)));
    await t.guard.unguarded('test', () => employees().update(1, samples(2)));
    const [plain, guarded] = await stored();
    for (const name of Object.keys(kinds)) expect(guarded[name]).toEqual(plain[name]);
  });

  it('always show keys, and take embedded paths and patterns', async () => {
    for (const field of ['address', 'address.city', 'address.*', '**.city']) {
      await use([only(can('read', Employee), 'name', field)]);
      const [row] = await asUser(() => employees().find({ where: { name: 'e2' }, relations: { boss: true } }));
      expect(row).toMatchObject({
        id: 2,
        version: 1,
        salary: null,
        address: { city: 'Ulm' },
        boss: { name: 'e1', role: null },
      });
    }
  });

  it('deny a change of each kind of value, and take the present one for none', async () => {
    await use([can('read', Employee), only(can('update', Employee), 'name')]);
    const [before] = await stored();
    await asUser(async () => employees().update(1, { ...(await all())[0], name: 'new' }));
    await asUser(async () => employees().save({ ...(await all())[0], name: 'newer' }));
    for (const change of [
      ...Object.entries(samples(2)),
      ['role', 'STAFF'],
      ['salary', null],
      ['boss', { id: 2 }],
      ['id', 9],
    ])
      await denied(() => employees().update(1, Object.fromEntries([change])), /may not update the column/);
    await denied(
      () => employees().save({ id: 1, name: 'x', salary: 1 }),
      /the column "salary" in that row of "employee"/,
    );
    await denied(() => employees().increment({ id: 1 }, 'salary', 1));
    expect((await stored())[0]).toMatchObject({ ...without(before, 'version', 'updatedAt'), name: 'newer' });
  });

  it('let no one guess a hidden value by writing it, or uncover it in the same statement', async () => {
    await denied(() => employees().update(2, { salary: 2000 }));
    await denied(() => t.query('UPDATE employee SET dept = 1, salary = 5 WHERE id = 2'));
    await asUser(() => t.query('UPDATE employee SET dept = 1, role = salary WHERE id = 2')).catch(() => undefined);
    await asUser(() => t.query('UPDATE employee SET dept = 1, salary = NULL, name = ? WHERE id = 2', ['moved']));
    expect((await stored())[1]).toMatchObject({ dept: 1, salary: 2000, role: 'staff', name: 'moved' });
  });

  it('compute from a value only where it is shown', async () => {
    await use([can('manage', Employee), only(cannot('read', Employee, { dept: 2 }), 'salary')]);
    await asUser(() => employees().increment({ id: 1 }, 'salary', 1));
    await expectRefusal(
      asUser(() => employees().increment({ id: 2 }, 'salary', 1)),
      'COLUMN_MASKED',
    );
    const hidden = Object.assign((await asUser(all))[1], { name: 'new' });
    await asUser(() => under(SkipPermissions(), () => employees().save(hidden)));
    expect(await stored()).toMatchObject([{ salary: 1001 }, { salary: 2000, name: 'new' }]);
  });

  it('lose no value of a row that comes into sight, and hide what is computed from one', async () => {
    await use([can('manage', Employee), only(cannot('read', Employee, { dept: 2 }), 'salary')]);
    const [shown, hidden] = await asUser(all);
    expect([shown.yearly, hidden.yearly]).toEqual([12_000, null]);
    for (const change of [{ dept: 1 }, { name: 'new' }])
      await asUser(() => employees().save(Object.assign(hidden, change)));
    expect((await stored())[1]).toMatchObject({ salary: 2000, name: 'new' });
  });

  it('let an insert give a field that it may not create only its default', async () => {
    const reason = 'Only HR hires managers.';
    await use([
      can('manage', Employee),
      only(cannot('create', Employee, { dept: { $ne: 9 } }, reason), 'role', 'salary'),
    ]);
    const row = (id, more = {}) => ({ id, dept: 1, name: 'new', ...more });
    await asUser(() =>
      employees().save([row(3), row(4, { role: 'staff', salary: null }), row(5, { dept: 9, role: 'boss' })]),
    );
    await denied(() => employees().insert([row(6), row(7, { role: 'boss' })]), reason);
    await denied(() => t.query("INSERT INTO employee (id, dept, name, version, salary) SELECT 8, 1, 'x', 1, 5"));
    expect(await t.column('SELECT role FROM employee WHERE id > 2 ORDER BY id')).toEqual(['staff', 'staff', 'boss']);
  });

  it('tell observe of a change that they would deny', async () => {
    await use(ownSalary, { observe: ['permissions'] });
    await asUser(() => employees().update(1, { salary: 1 }));
    expect(t.guard.findings()).toEqual([]);
    await asUser(() => employees().update(2, { salary: 1 }));
    expect([t.guard.findings(), await stored()]).toMatchObject([[{ code: DENIED }], [{ salary: 1 }, { salary: 1 }]]);
  });

  it.each([
    [only(can('read', Employee), 'salry'), /rules\[1\].*"salry", which is no column/],
    [only(cannot('read', Employee), 'settings.a'), /"settings.a", which is no column/],
    [only(cannot('read', Employee), 'boss'), /would hide "boss", which is a key/],
    [only(can('read', Employee)), /from 1 to 2000 names/],
  ])('refuse the rule %j', async (rule, message) => {
    await use([can('read', Employee), rule]);
    await expectRefusal(asUser(all), 'INVALID_OPTION', message);
  });
});
