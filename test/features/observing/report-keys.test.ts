import { DataGuard } from 'nestjs-data-guard';
import { DataSource, EntitySchema } from 'typeorm';
import { describe, expect, it, onTestFinished } from 'vitest';
import { databases } from '../../support/databases';
import { useDatabase } from '../../support/harness';

const ticket = new EntitySchema({
  name: 'ticket',
  columns: {
    id: { type: Number, primary: true },
    tenant_id: { type: Number },
    token: { type: 'uuid', generated: 'uuid', unique: true },
    given: { type: 'uuid', unique: true },
  },
});
const NEW_UUID = { postgres: 'gen_random_uuid()', mariadb: 'uuid()', sqlite: 'lower(hex(randomblob(16)))' };

describe.each(databases)("the report's keys on $name", (database) => {
  const { name, dialect } = database;
  const t = useDatabase(database, { entities: [ticket], uuidExtension: 'pgcrypto', installExtensions: false });
  const hasPartial = dialect !== 'mariadb';

  async function reportWith(...statements) {
    await t.raw('CREATE TABLE member (id INT PRIMARY KEY, tenant_id INT, mail VARCHAR(40), nick VARCHAR(40))');
    onTestFinished(() => t.raw('DROP TABLE member'));
    for (const sql of statements) await t.raw(sql);
    await t.use({ tenant: true });
    const [{ uniqueKeysWithoutTenant, missingTenantIndex }] = t.guard.report();
    return {
      keys: uniqueKeysWithoutTenant
        .filter((key) => key !== 'ticket (given)')
        .map((key) => key.replace(/`|::text/g, '')),
      isIndexed: !missingTenantIndex.includes('member'),
    };
  }

  it('leaves out a UUID that TypeORM or a default makes', async () => {
    await reportWith(
      'DROP TABLE member',
      `CREATE TABLE member (tenant_id INT, code VARCHAR(36) DEFAULT (${NEW_UUID[dialect]}) UNIQUE)`,
    );
    expect(t.guard.report()[0].uniqueKeysWithoutTenant).toEqual(['ticket (given)']);
  });

  it.skipIf(name === 'mariadb')('names expressions, unless one keeps the tenants apart', async () => {
    const { keys } = await reportWith(
      'CREATE UNIQUE INDEX one ON member (nick, (lower(mail)) DESC)',
      'CREATE UNIQUE INDEX two ON member ((coalesce(tenant_id, 0)), mail)',
      'CREATE UNIQUE INDEX three ON member ((abs(tenant_id)), mail)',
    );
    expect(keys).toEqual(['member (abs(tenant_id), mail)', 'member (nick, lower(mail))']);
  });

  it.runIf(hasPartial)("names a partial key unless it is one tenant's, and takes no partial index", async () => {
    const report = await reportWith(
      'CREATE UNIQUE INDEX one ON member (mail) WHERE tenant_id IS NOT NULL',
      'CREATE UNIQUE INDEX two ON member (nick) WHERE tenant_id = 7 AND id > 0',
      'CREATE INDEX three ON member (tenant_id) WHERE nick IS NULL',
    );
    expect(report).toEqual({ keys: ['member (mail)'], isIndexed: false });
  });

  it.skipIf(hasPartial)('takes no invisible index, though its key still holds', async () => {
    const hidden = name === 'mysql' ? 'INVISIBLE' : 'IGNORED';
    const report = await reportWith(
      `CREATE UNIQUE INDEX one ON member (mail) ${hidden}`,
      `CREATE INDEX two ON member (tenant_id) ${hidden}`,
    );
    expect(report).toEqual({ keys: ['member (mail)'], isIndexed: false });
  });

  it.runIf(name === 'postgres')('names an exclusion constraint, unless it wants equal tenants', async () => {
    const report = await reportWith(
      'CREATE EXTENSION btree_gist',
      'ALTER TABLE member ADD EXCLUDE USING gist (int4range(id, id) WITH &&)',
      'ALTER TABLE member ADD EXCLUDE USING gist (tenant_id WITH =, mail WITH =)',
      'ALTER TABLE member ADD EXCLUDE USING gist (tenant_id WITH <>, nick WITH =)',
    );
    expect(report).toEqual({ keys: ['member (int4range(id, id))', 'member (tenant_id, nick)'], isIndexed: true });
  });

  it.runIf(name === 'postgres')('does not wait for a locked table to read its expressions', async () => {
    await reportWith('CREATE UNIQUE INDEX one ON member (nick, lower(mail))');
    const [other, guard] = [await new DataSource(t.options).initialize(), new DataGuard({ tenant: true })];
    onTestFinished(() => (guard.close(), other.destroy()));
    await t.dataSource.transaction(async (manager) => {
      await t.guard.unguarded('test', () => manager.query('LOCK TABLE member'));
      await guard.attach(other);
    });
    expect(guard.report()[0].uniqueKeysWithoutTenant).toContain('member (nick, ?)');
  });
});
