import { open } from '../common.mjs';

export const TENANTS = 100;
export const ROWS = 100_000;

export const accountOf = (EntitySchema, type) =>
  new EntitySchema({
    name: 'account',
    columns: {
      id: { type: 'int', primary: true, generated: true },
      tenantId: { type: 'int', name: 'tenant_id' },
      name: { type: 'varchar' },
      email: { type: 'varchar' },
      balance: { type: 'int' },
      openedAt: { type: type === 'postgres' ? 'timestamptz' : 'datetime', name: 'opened_at' },
    },
  });

const FILL = 'INSERT INTO account (tenant_id, name, email, balance, opened_at)';
const SCHEMAS = {
  postgres: [
    'CREATE TABLE account (id serial PRIMARY KEY, tenant_id int NOT NULL, name varchar, email varchar, balance int, opened_at timestamptz)',
    `${FILL} SELECT n % ${TENANTS}, 'name ' || n, n || '@example.com', n, now() FROM generate_series(1, ${ROWS}) n`,
    'CREATE INDEX ON account (tenant_id, id)',
    'ALTER TABLE account ENABLE ROW LEVEL SECURITY',
    "CREATE POLICY own ON account USING (tenant_id = current_setting('rls.tenant_id')::int)",
    'GRANT ALL ON account, account_id_seq TO PUBLIC',
    'VACUUM ANALYZE account',
  ],
  mariadb: [
    'CREATE TABLE account (id int AUTO_INCREMENT PRIMARY KEY, tenant_id int NOT NULL, name varchar(99), email varchar(99), balance int, opened_at datetime, KEY (tenant_id, id))',
    `${FILL} SELECT seq % ${TENANTS}, CONCAT('name ', seq), CONCAT(seq, '@example.com'), seq, NOW() FROM seq_1_to_${ROWS}`,
    'ANALYZE TABLE account',
  ],
};

export async function createAccounts(connection) {
  const { dataSource } = await open(connection, {}, SCHEMAS[connection.type]);
  await dataSource.destroy();
}
