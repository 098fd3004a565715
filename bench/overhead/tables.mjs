// An order has twelve columns, an account six. Each order has an account and two items, all of one tenant.
import { open, series } from '../common.mjs';

export const TENANTS = 100;
export const ROWS = 100_000;

export class Account {}
export class Order {}
class Item {}

export function entitiesOf(EntitySchema, type) {
  const time = type === 'postgres' ? 'timestamptz' : 'datetime';
  const entity = (target, tableName, columns, relations) =>
    new EntitySchema({
      name: target.name,
      target,
      tableName,
      columns: {
        id: { type: 'int', primary: true, generated: true },
        tenantId: { type: 'int', name: 'tenant_id' },
        ...columns,
      },
      relations,
    });
  return [
    entity(Account, 'account', {
      name: { type: 'varchar' },
      email: { type: 'varchar' },
      balance: { type: 'int' },
      openedAt: { type: time, name: 'opened_at' },
    }),
    entity(
      Order,
      'orders',
      {
        accountId: { type: 'int', name: 'account_id' },
        number: { type: 'varchar' },
        status: { type: 'varchar' },
        currency: { type: 'varchar' },
        total: { type: 'int' },
        isPaid: { type: 'boolean', name: 'is_paid' },
        street: { type: 'varchar' },
        city: { type: 'varchar' },
        note: { type: 'varchar', nullable: true },
        placedAt: { type: time, name: 'placed_at' },
      },
      {
        account: { type: 'many-to-one', target: 'Account', joinColumn: { name: 'account_id' } },
        items: { type: 'one-to-many', target: 'Item', inverseSide: 'order' },
      },
    ),
    entity(
      Item,
      'item',
      { orderId: { type: 'int', name: 'order_id' }, product: { type: 'varchar' }, price: { type: 'int' } },
      { order: { type: 'many-to-one', target: 'Order', joinColumn: { name: 'order_id' } } },
    ),
  ];
}

function table(type, name, columns, ...fillings) {
  const isPostgres = type === 'postgres';
  const names = columns.split(', ').map((column) => column.split(' ')[0]);
  return [
    `CREATE TABLE ${name} (id ${isPostgres ? 'serial' : 'int AUTO_INCREMENT'} PRIMARY KEY, tenant_id int NOT NULL, ${columns})`,
    ...fillings.map(
      (values) =>
        `INSERT INTO ${name} (tenant_id, ${names}) SELECT seq % ${TENANTS}, ${values} FROM ${series[type](ROWS)} ORDER BY seq`,
    ),
    `CREATE INDEX ${name}_tenant ON ${name} (tenant_id, id)`,
    ...(isPostgres
      ? [
          `ALTER TABLE ${name} ENABLE ROW LEVEL SECURITY`,
          `CREATE POLICY own ON ${name} USING (tenant_id = current_setting('rls.tenant_id')::int)`,
          `GRANT ALL ON ${name}, ${name}_id_seq TO PUBLIC`,
        ]
      : []),
  ];
}

export async function createTables(connection) {
  const { type } = connection;
  const [text, time] = ['varchar(99)', type === 'postgres' ? 'timestamptz' : 'datetime'];
  const { dataSource } = await open(connection, { tenant: true }, [
    ...table(
      type,
      'account',
      `name ${text}, email ${text}, balance int, opened_at ${time}`,
      "CONCAT('name ', seq), CONCAT(seq, '@example.com'), seq, NOW()",
    ),
    ...table(
      type,
      'orders',
      `account_id int, number ${text}, status ${text}, currency ${text}, total int, is_paid boolean, ` +
        `street ${text}, city ${text}, note ${text}, placed_at ${time}`,
      "seq, CONCAT('A-', seq), 'open', 'EUR', seq, false, CONCAT(seq, ' High Street'), 'Leeds', NULL, NOW()",
    ),
    ...table(type, 'item', `order_id int, product ${text}, price int`, "seq, 'pen', 2", "seq, 'ink', 5"),
    'CREATE INDEX item_order ON item (order_id)',
    type === 'postgres' ? 'VACUUM ANALYZE' : 'ANALYZE TABLE account, orders, item',
  ]);
  await dataSource.destroy();
}
