import { Controller, Get, Inject } from '@nestjs/common';
import { DataGuardModule, SkipEnvRule } from 'nestjs-data-guard';
import { DataSource } from 'typeorm';
import { expect, it } from 'vitest';
import { describeOn, named } from '../support/databases';
import { ids, metric } from '../support/harness';
import { typeorm, useApps, useFreshDatabases } from '../support/nest';

@Controller()
@SkipEnvRule()
class ItemsController {
  constructor(@Inject(DataSource) private dataSource) {}
  async #read() {
    const read = async (table) => ids(await this.dataSource.query(`SELECT id FROM ${table} ORDER BY id`));
    return { item: await read('item'), part: await read('part'), other: await read('other') };
  }
  @Get('every') every() {
    return this.#read();
  }
  @Get('own') @SkipEnvRule({ enabled: false }) own() {
    return this.#read();
  }
  @Get('gray') @SkipEnvRule({ sees: ['gray'] }) gray() {
    return this.#read();
  }
  @Get('some') @SkipEnvRule({ sees: ['prod'], tables: ['item'] }) some() {
    return this.#read();
  }
  @Get('elsewhere') @SkipEnvRule({ sees: ['gray'], envs: ['prod'] }) elsewhere() {
    return this.#read();
  }
  @Get('write') @SkipEnvRule({ sees: ['gray'] }) async write() {
    await this.dataSource.query('DELETE FROM other WHERE id > 1');
    await this.dataSource.query('INSERT INTO other (id) VALUES (4)');
    await this.dataSource.query("INSERT INTO other VALUES (5, 'prod')");
  }
}

describeOn(named('sqljs', 'postgres', 'mariadb', 'mysql'))('@SkipEnvRule() on $name', (database) => {
  const fresh = useFreshDatabases(database);
  const start = useApps();

  it('is put back by enabled: false, and adds the environments that it sees', async () => {
    const imports = [
      DataGuardModule.forRoot({ env: { current: 'pre' }, foreignKeys: true }),
      typeorm({ ...(await fresh()), entities: [] }),
    ];
    const { request, guard, dataSource } = await start({ imports, controllers: [ItemsController] });
    const raw = (sql) => guard.unguarded('test', () => dataSource.query(sql));
    for (const table of ['item', 'other']) {
      await raw(`CREATE TABLE ${table} (id INT PRIMARY KEY, env VARCHAR(9))`);
      await raw(`INSERT INTO ${table} VALUES (1, 'pre'), (2, 'gray'), (3, 'prod')`);
    }
    await raw('CREATE TABLE part (id INT PRIMARY KEY, FOREIGN KEY (id) REFERENCES item (id))');
    await raw('INSERT INTO part VALUES (1), (2), (3)');

    const everywhere = (seen) => ({ item: seen, part: seen, other: seen });
    expect((await request('/every')).body).toEqual(everywhere([1, 2, 3]));
    for (const path of ['/own', '/elsewhere']) expect((await request(path)).body).toEqual(everywhere([1]));
    const before = await metric('data_guard_bypasses_total', { kind: 'skip_env' });
    expect((await request('/gray')).body).toEqual(everywhere([1, 2]));
    expect(await metric('data_guard_bypasses_total', { kind: 'skip_env' })).toBe(before + 3);
    expect((await request('/some')).body).toEqual({ item: [1, 3], part: [1, 3], other: [1] });
    expect((await request('/write')).body.code).toBe('ENV_VIOLATION');
    expect((await raw('SELECT id, env FROM other ORDER BY id')).map(Object.values)).toEqual([
      [1, 'pre'],
      [3, 'prod'],
      [4, 'pre'],
    ]);
  });
});
