import { parseEnv } from 'node:util';
import { expect, it, onTestFinished, vi } from 'vitest';
import { describeOn, named } from '../support/databases';
import { typeorm, useApps, useFreshDatabases } from '../support/nest';
import { codeOf } from './pages';
import { programOf } from './running';

const IMPORTS = "import { Controller, Get, Module } from '@nestjs/common'; import { DataSource } from 'typeorm';";
const user = { tenantId: 1, userId: 7, deptId: 3, scopes: [{ type: 'dept' }] };
const plain = (sql) =>
  sql
    .replace(/--.*|\/\*.*\*\//g, '')
    .replace(/\s+/g, ' ')
    .trim();

describeOn(named('pglite', 'postgres'))("the README's first screen on $name", (database) => {
  const [fresh, start] = [useFreshDatabases(database), useApps()];

  it('sends the SQL that it shows', async () => {
    for (const [name, value] of Object.entries(parseEnv(codeOf('README.md', 'dotenv')[0]))) vi.stubEnv(name, value);
    onTestFinished(() => vi.unstubAllEnvs());
    const { OrdersModule } = await programOf('README.md', IMPORTS);
    const imports = [typeorm({ ...(await fresh()), entities: [] }), OrdersModule];
    const { guard, dataSource, request } = await start({ imports }, undefined, (app) =>
      app.use((incoming, _response, next) => next(void (incoming.user = user))),
    );
    await guard.unguarded('test', () =>
      dataSource.query(`CREATE TABLE orders (id INT PRIMARY KEY, tenant_id INT, env TEXT, dept_id INT);
        INSERT INTO orders SELECT n, 1, 'prod', 3 FROM generate_series(1, 21) n`),
    );
    const { result, statements } = await guard.record(async () => [
      await request('/orders?pageNo=2&pageSize=20'),
      await request('/orders/all'),
    ]);
    expect([result[0].body.total, result[1].body.length]).toEqual([21, 21]);
    expect(statements.map(({ sql }) => plain(sql))).toEqual(
      codeOf('README.md', 'sql')[0].split(';').slice(0, -1).map(plain),
    );
  });
});
