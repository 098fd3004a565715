import { DataScope } from 'nestjs-data-guard';
import * as orm from 'typeorm';
import { beforeEach, describe, expect, it } from 'vitest';
import { databases } from '../../../support/databases';
import { expectRefusal, ids, sorted, under, useDatabase } from '../../../support/harness';

const { Column, Entity, JoinTable, ManyToMany, ManyToOne, OneToMany, PrimaryColumn, PrimaryGeneratedColumn } = orm;

function shop(createForeignKeyConstraints) {
  const link = { createForeignKeyConstraints };

  class Root {
    @PrimaryGeneratedColumn() id: number;
    @Column('int', { name: 'tenant_id' }) tenantId: number;
    @Column('varchar', { default: '' }) name: string;
  }

  @Entity('customer')
  class Customer extends Root {
    @OneToMany(() => Invoice, 'customer', { cascade: ['update'] }) invoices;
  }

  @Entity('role')
  class Role extends Root {}

  @Entity('account')
  class Account extends Root {
    @ManyToMany(() => Role, link) @JoinTable({ name: 'account_role' }) roles;
  }

  @Entity('invoice')
  class Invoice extends Root {
    @ManyToOne(() => Customer, 'invoices', link) customer;
    @OneToMany(() => Line, 'invoice', { cascade: true }) lines;
    @OneToMany(() => Payment, 'invoice') payments;
  }

  @Entity('line')
  @orm.TableInheritance({ column: { type: 'varchar', name: 'kind' } })
  class Line {
    @PrimaryGeneratedColumn() id: number;
    @Column('int', { default: 7 }) qty: number;
    @ManyToOne(() => Invoice, 'lines', { ...link, onDelete: 'SET NULL' }) invoice;
    @OneToMany(() => Remark, 'line', { cascade: true }) remarks;
  }

  @orm.ChildEntity()
  class Discount extends Line {}

  @Entity('remark')
  class Remark {
    @PrimaryGeneratedColumn() id: number;
    @Column('varchar', { default: '' }) text: string;
    @ManyToOne(() => Line, 'remarks', { ...link, nullable: false }) line;
  }

  @Entity('payment')
  class Payment {
    @PrimaryGeneratedColumn() id: number;
    @ManyToOne(() => Invoice, 'payments', link) invoice;
  }

  @Entity('folder')
  @orm.Tree('closure-table')
  class Folder extends Root {
    @Column('int', { name: 'dept_id', nullable: true }) deptId: number;
    @orm.TreeParent() parent;
    @orm.TreeChildren({ cascade: true }) children;
  }

  @Entity('step')
  class Step {
    @PrimaryColumn('varchar') id: string;
    @Column('int', { name: 'tenant_id' }) tenantId: number;
    @ManyToOne(() => Step, { createForeignKeyConstraints: false }) next;
  }

  return { Customer, Role, Account, Invoice, Line, Discount, Remark, Payment, Folder, Step };
}

const TABLES = ['remark', 'line', 'payment', 'invoice', 'customer', 'account_role', 'account', 'role', 'step'];
const cases = databases
  .flatMap((database) => ['constraints', 'relations alone'].map((keys) => ({ ...database, keys })))
  .filter(({ name, keys }) => name !== 'pglite' || keys === 'constraints');

describe.each(cases)('entities with $keys on $name', (database) => {
  const model = shop(database.keys === 'constraints');
  const { Customer, Role, Account, Invoice, Line, Discount, Remark, Payment, Folder, Step } = model;
  const t = useDatabase(database, { entities: Object.values(model) });
  const manager = () => t.dataSource.manager;
  const relation = (type, name, id) => manager().createQueryBuilder().relation(type, name).of(id);
  let mine, theirs;

  async function fill() {
    const [customer, role] = [await manager().save(Customer, {}), await manager().save(Role, {})];
    const invoice = await manager().save(Invoice, { customer, lines: [{ qty: 1, remarks: [{ text: 'x' }] }] });
    const payment = await manager().save(Payment, { invoice });
    const account = await manager().save(Account, { roles: [role] });
    return { customer, role, invoice, payment, account, line: invoice.lines[0] };
  }

  async function everything() {
    const all = [];
    for (const table of TABLES) all.push(await t.raw(`SELECT * FROM ${table} ORDER BY 1`));
    return all;
  }

  /** Tenant 1 tries it, and gets this code or else this result. */
  async function expectHarmless(work, outcome) {
    const before = await everything();
    if (typeof outcome === 'string') await expectRefusal(t.as(1, work), outcome);
    else expect(await t.as(1, work)).toMatchObject(outcome);
    expect(await everything()).toEqual(before);
  }

  beforeEach(async () => {
    await t.use({ tenant: true, foreignKeys: true });
    await t.empty(...TABLES);
    [mine, theirs] = [await t.as(1, fill), await t.as(2, fill)];
  });

  it("keeps another tenant's lines from being read, changed and deleted", async () => {
    await expectHarmless(() => manager().find(Line), [{ id: mine.line.id }]);
    await expectHarmless(() => manager().find(Remark), [{ id: mine.line.remarks[0].id }]);
    await expectHarmless(() => manager().update(Line, theirs.line.id, { qty: 0 }), { affected: 0 });
    await expectHarmless(() => manager().delete(Payment, theirs.payment.id), { affected: 0 });
  });

  it('lets no collection take over a hidden row', async () => {
    const saveInvoices = (...invoices) =>
      manager().save(Customer, { id: mine.customer.id, invoices: invoices.map(({ id }) => ({ id })) });
    await expectHarmless(() => saveInvoices(theirs.invoice), 'REFERENCE_VIOLATION');
    await expectHarmless(() => saveInvoices(mine.invoice, theirs.invoice), 'REFERENCE_VIOLATION');
    await expectHarmless(() => saveInvoices(mine.invoice), { id: mine.customer.id });
    const { id } = mine.invoice;
    for (const payment of [theirs.payment.id, 9999])
      await expectHarmless(() => manager().save(Invoice, { id, payments: [{ id: payment }] }), 'REFERENCE_VIOLATION');
    await expectHarmless(() => manager().save(Invoice, { id, lines: [{ id: theirs.line.id }] }), 'REFERENCE_VIOLATION');
    await expectHarmless(() => relation(Invoice, 'payments', id).add(theirs.payment.id), 'REFERENCE_VIOLATION');
    await expectHarmless(
      () => relation(Invoice, 'payments', id).addAndRemove([theirs.payment], [mine.payment]),
      'REFERENCE_VIOLATION',
    );
  });

  it("gives no account another tenant's role, and takes no role from another tenant's account", async () => {
    const [{ account, role }, other] = [mine, theirs];
    await expectHarmless(
      () => manager().save(Account, { id: account.id, roles: [{ id: other.role.id }] }),
      'REFERENCE_VIOLATION',
    );
    await expectHarmless(() => relation(Account, 'roles', account.id).add(other.role.id), 'REFERENCE_VIOLATION');
    await expectHarmless(() => relation(Account, 'roles', other.account.id).add(role.id), 'REFERENCE_VIOLATION');
    await expectHarmless(
      () =>
        relation(Account, 'roles', other.account.id)
          .remove(other.role.id)
          .then(() => ({})),
      {},
    );
  });

  it("saves no row that points at another tenant's, nor the rest of its cascade", async () => {
    const customer = { id: theirs.customer.id };
    await expectHarmless(() => manager().save(Invoice, { customer, lines: [{ qty: 2 }] }), 'REFERENCE_VIOLATION');
    await expectHarmless(() => manager().save(Invoice, { id: mine.invoice.id, customer }), 'REFERENCE_VIOLATION');
    await expectHarmless(() => relation(Invoice, 'customer', mine.invoice.id).set(customer.id), 'REFERENCE_VIOLATION');
    await expectHarmless(() => manager().insert(Line, { invoice: { id: theirs.invoice.id } }), 'REFERENCE_VIOLATION');
    await expectHarmless(() => manager().save(Line, { qty: 3 }), 'REFERENCE_VIOLATION');
  });

  it('saves and removes a cascade whose middle relation is optional', () =>
    t.as(1, async () => {
      for (const type of [Line, Discount]) {
        const lines = [1, 2].map((n) => manager().create(type, { remarks: [{ text: `r${n}` }] }));
        const invoice = await manager().save(manager().create(Invoice, { customer: mine.customer, lines }));
        expect(invoice.lines.map(({ qty }) => qty)).toEqual([7, 7]);
        const loaded = await manager().findOne(Invoice, {
          where: { id: invoice.id },
          relations: { lines: { remarks: true } },
        });
        expect(loaded.lines.flatMap(({ remarks }) => remarks.map(({ text }) => text)).sort()).toEqual(['r1', 'r2']);
        await manager().remove([loaded, ...loaded.lines.flatMap((line) => [line, ...line.remarks])]);
        expect(await t.column('SELECT id FROM line ORDER BY id')).toEqual([mine.line.id, theirs.line.id]);
      }
    }));

  it('links, moves and orphans its own rows', () =>
    t.as(1, async () => {
      const role = await manager().save(Role, {});
      await relation(Account, 'roles', mine.account.id).addAndRemove([role.id], [mine.role.id]);
      expect(ids(await relation(Account, 'roles', mine.account.id).loadMany())).toEqual([role.id]);
      const invoice = await manager().save(Invoice, {
        payments: [{ id: mine.payment.id }],
        lines: [{ id: mine.line.id }],
      });
      expect(await manager().countBy(Payment, { invoice: { id: invoice.id } })).toBe(1);
      await manager().save(Invoice, { id: invoice.id, payments: [], lines: [] });
      expect([await manager().count(Payment), await manager().count(Line)]).toEqual([0, 0]);
      expect(await t.column('SELECT id FROM payment')).toHaveLength(2);
    }));

  it('moves a row between two of its own parents, and never copies or loses one', () =>
    t.as(1, async () => {
      const [from, to] = [mine.invoice.id, (await manager().save(Invoice, {})).id];
      const parentOf = async (type) =>
        (await manager().find(type, { relations: { invoice: true } })).map(({ invoice }) => invoice.id);
      await manager().transaction(async (inner) => {
        const added = await inner.save(Payment, { invoice: { id: to } });
        await inner
          .createQueryBuilder()
          .relation(Invoice, 'payments')
          .of(from)
          .addAndRemove([mine.payment.id, added], [mine.payment]);
      });
      expect(await parentOf(Payment)).toEqual([from, from]);
      const payments = await manager().find(Payment);
      await manager().save(Invoice, [
        { id: from, payments: [], lines: [] },
        { id: to, payments, lines: [{ id: mine.line.id }] },
      ]);
      expect([await parentOf(Payment), await parentOf(Line)]).toEqual([[to, to], [to]]);

      const { lines } = await manager().findOne(Invoice, { where: { id: to }, relations: { lines: true } });
      await manager().save(Invoice, { id: to, lines: [] });
      await expectHarmless(() => manager().save(Invoice, { id: from, lines }), 'REFERENCE_VIOLATION');
    }));

  it('lets the rows of one save point at each other, in any order', async () => {
    const steps = [{ id: 'a' }, { id: 'b' }].map((step) => manager().create(Step, step));
    [steps[0].next, steps[1].next] = [steps[1], steps[0]];
    await t.as(2, () => manager().save(steps));
    expect(await t.as(2, () => manager().countBy(Step, { next: { id: 'b' } }))).toBe(1);
    await expectHarmless(
      () => manager().save(Step, [{ id: 'c', next: { id: 'a' } }, { id: 'd' }]),
      'REFERENCE_VIOLATION',
    );
  });

  it('saves a cascade under a parent that a custom policy hides, and links to no such row otherwise', async () => {
    const appliesTo = ({ name }) => name === 'invoice';
    t.guard.configure({
      policies: [{ name: 'drafts', appliesTo, where: (table) => `${table}.name <> ?`, values: () => ['draft'] }],
    });
    const { id } = await t.as(1, () => manager().save(Invoice, { name: 'draft', lines: [{ qty: 5 }] }));
    expect(await t.as(1, () => manager().countBy(Line, { qty: 5 }))).toBe(1);
    await expectHarmless(() => manager().save(Payment, { invoice: { id } }), 'REFERENCE_VIOLATION');
  });

  it('keeps a tree working, and its closure to its tenant', async () => {
    const folders = t.dataSource.getTreeRepository(Folder);
    const plant = () =>
      folders.save(folders.create({ deptId: 1, children: [{ deptId: 2, children: [{ deptId: 2 }] }] }));
    const [root, other] = [await t.as(1, plant), await t.as(2, plant)];
    const [leaf] = root.children[0].children;
    await expectRefusal(
      t.as(1, () => folders.save({ parent: { id: other.id } })),
      'REFERENCE_VIOLATION',
    );
    const scoped = { tenantId: 1, deptId: 2, scopes: [{ type: 'dept' }] };
    const added = await t.as(scoped, () =>
      under(DataScope(), () => folders.save({ deptId: 2, parent: { id: leaf.id } })),
    );
    await t.as(1, async () => {
      await folders.save({ id: leaf.id, parent: { id: root.id } });
      expect(sorted(ids(await folders.findAncestors(added)))).toEqual(sorted([root.id, leaf.id, added.id]));
      expect(await t.query('SELECT * FROM folder_closure')).toHaveLength(8);
    });
  });
});
