import { Controller, Get, Inject } from '@nestjs/common';
import { DataGuardModule } from 'nestjs-data-guard';
import { Column, DataSource, Entity, PrimaryGeneratedColumn } from 'typeorm';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { databases } from '../../support/databases';
import { range } from '../../support/harness';
import { logged } from '../../support/logs';
import { typeorm, useApps, useFreshDatabases } from '../../support/nest';

describe.each(databases)('the options of audit on $name', (database) => {
  const time = database.dialect === 'postgres' ? 'timestamp' : 'datetime';
  const audited = (name) => {
    @Entity(name)
    class Audited {
      @PrimaryGeneratedColumn() id: number;
      @Column('int', { default: 0 }) n: number;
      @Column('int', { name: 'created_by', nullable: true }) createdBy: number;
      @Column(time, { name: 'created_at', nullable: true }) createdAt: Date;
      @Column(time, { name: 'updated_at', nullable: true }) updatedAt: Date;
      @Column(time, { default: () => 'CURRENT_TIMESTAMP' }) written: Date;
    }
    return Object.defineProperty(Audited, 'name', { value: name });
  };
  const [Bill, Draft] = ['bill', 'draft'].map(audited);

  @Controller()
  class BillsController {
    constructor(@Inject(DataSource) private dataSource) {}
    @Get() async add() {
      return [await this.dataSource.manager.save(Bill, {}), await this.dataSource.manager.save(Draft, {})];
    }
  }

  const fresh = useFreshDatabases(database);
  const startApp = useApps();
  const start = async (audit, user = { userId: 7 }) =>
    startApp({
      imports: [
        DataGuardModule.forRoot({ audit, principal: () => user }),
        typeorm({ ...(await fresh()), entities: [Bill, Draft] }),
      ],
      controllers: [BillsController],
    });
  const filled = async ({ manager }, type) => {
    const [row] = await manager.find(type);
    return ['createdBy', 'createdAt', 'updatedAt'].filter((name) => row[name] !== null);
  };
  afterEach(() => vi.unstubAllEnvs());

  it('leaves out a column, and the tables that are not listed', async () => {
    vi.stubEnv('DATA_GUARD_AUDIT_CREATED_AT', 'false');
    const { request, dataSource } = await start({ tables: [Bill] });
    await request('/');
    expect([await filled(dataSource, Bill), await filled(dataSource, Draft)]).toEqual([['createdBy', 'updatedAt'], []]);
    expect(logged(/time zone|userId/)).toEqual([]);
  });

  it.each(['id', 'sub'])('warns once of a principal that has %s and no userId', async (name) => {
    const { request } = await start(true, { [name]: 7 });
    await Promise.all([await request('/'), await request('/')]);
    expect(logged(/userId/)).toEqual([expect.stringContaining(`has "${name}" but no "userId"`)]);
  });

  it('warns of a process in another time zone than the database', async () => {
    const options = await fresh();
    vi.stubEnv('TZ', 'Asia/Shanghai');
    const { request, dataSource } = await startApp({
      imports: [DataGuardModule.forRoot({ audit: true }), typeorm({ ...options, entities: [Bill, Draft] })],
      controllers: [BillsController],
    });
    await request('/');
    const [{ createdAt, written }] = await dataSource.manager.find(Bill);
    const hours = Math.round((createdAt - written) / 900_000) / 4;
    const warning = expect.stringMatching(
      `created_at, are ${Math.abs(hours)} hours ${hours > 0 ? 'ahead of' : 'behind'}`,
    );
    expect(logged(/time zone/)).toEqual(hours === 0 ? [] : [warning]);
  });

  it("takes the database's clock, in every kind of write, and shows it on saved entities", async () => {
    vi.stubEnv('TZ', 'Asia/Shanghai');
    const { dataSource, guard } = await start({ clock: 'database' });
    const { manager } = dataSource;
    const stored = () => manager.find(Bill, { order: { id: 'ASC' } });
    const times = (bills) => bills.map(({ createdAt, updatedAt }) => [createdAt, updatedAt]);
    const { result: saved, statements } = await guard.record(() =>
      manager.save(
        Bill,
        range(3, () => ({ createdAt: new Date(0) })),
      ),
    );
    expect(times(saved)).toEqual(times(await stored()));
    expect(statements.filter(({ sql }) => /^SELECT .saved/.test(sql))).toHaveLength(1);

    await guard.unguarded('test', () => dataSource.query("UPDATE bill SET updated_at = '2001-01-01 00:00:00'"));
    await manager.save(Bill, Object.assign(saved[0], { n: 1 }));
    await manager.update(Bill, 2, { n: 1 });
    await manager.upsert(Bill, { id: 3, n: 1 }, ['id']);
    if (database.dialect === 'postgres') await manager.update(Bill, 3, { n: 1 });
    await dataSource.query('INSERT INTO bill (id, n) SELECT 50, 1');
    const bills = await stored();
    expect(saved[0].updatedAt).toEqual(bills[0].updatedAt);
    for (const bill of bills)
      for (const each of times([bill])[0]) expect(Math.abs(each - bill.written)).toBeLessThan(600_000);
    expect(logged(/time zone/)).toEqual([]);
  });
});
