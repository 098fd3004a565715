import { DataSource } from 'typeorm';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { describeOn, servers } from '../support/databases';
import { startSampleApp } from '../support/processes';

describeOn(servers)('the sample app on a $name database that it has seeded before', (database) => {
  let created, plain;
  const start = async () => {
    const app = await startSampleApp({ DATABASE_URL: created.options.url });
    onTestFinished(() => app.stop());
    return app;
  };
  const rowsOf = (table) => plain.query(`SELECT * FROM ${table} ORDER BY id`);
  const olderTables = () => Promise.all(['tenant', 'customer', 'orders', 'item'].map(rowsOf));
  const shippedOrders = async () => (await rowsOf('shipment')).map((row) => row.order_id);

  beforeAll(async () => {
    created = await database.create();
    await (await startSampleApp({ DATABASE_URL: created.options.url })).stop();
    plain = await new DataSource(created.options).initialize();
  });
  afterAll(async () => {
    await plain?.destroy();
    await created.drop();
  });

  it('seeds nothing twice, and stores no refused shipment', async () => {
    const app = await start();
    for (const orderId of [7, 8, 999])
      expect((await app.call('acme-admin', 'POST /shipments', { orderId, destination: 'Yuma' })).status).toBe(403);
    expect(await shippedOrders()).toEqual([1, 1, 2, 7, 8, 9]);
  });

  it('adds shipments where there is no such table yet, for the orders that are left', async () => {
    await plain.query('DROP TABLE shipment');
    await plain.query('DELETE FROM item WHERE order_id = 9');
    await plain.query('DELETE FROM orders WHERE id = 9');
    const before = await olderTables();
    const app = await start();
    expect(await shippedOrders()).toEqual([1, 1, 2, 7, 8]);
    expect((await app.call('globex-admin', '/shipments')).body).toMatchObject([{ orderId: 8 }]);
    expect(await olderTables()).toEqual(before);
  });

  it('does not start beside a table that is neither isolated nor shared', async () => {
    await plain.query('CREATE TABLE stray (id INT PRIMARY KEY)');
    onTestFinished(() => plain.query('DROP TABLE stray'));
    await expect(start()).rejects.toThrow('neither isolated nor shared: stray.');
  });
});
