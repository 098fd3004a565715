import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { DataGuard } from 'nestjs-data-guard';
import { Client } from 'pg';
import { BeforeInsert, Column, DataSource, Entity, PrimaryColumn } from 'typeorm';
import { beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { canCarry } from '../../lib/typeorm/shortcuts/pg-messages';
import { describeOn, servers } from '../support/databases';
import { recordingInto, useDatabase } from '../support/harness';

@Entity('jar')
class Jar {
  @PrimaryColumn('int') id;
  @Column('int', { name: 'tenant_id' }) tenantId;
  @Column('varchar', { unique: true }) label;

  @BeforeInsert() listen() {
    return (this as { onInsert?: () => unknown }).onInsert?.();
  }
}

const BEGIN = 'START TRANSACTION';

/** A way to the server that keeps what it is sent, and misspells as many BEGINs as `spoils` says. */
async function tap(target) {
  const url = new URL(target);
  const { hostname, port } = url;
  const way = { url: '', spoils: 0, packets: [] as string[] };
  const proxy = createServer((client) => {
    const server = connect(Number(port), hostname);
    client.on('error', () => {}).on('close', () => server.destroy());
    server.on('error', () => {}).pipe(client);
    client.on('data', (bytes) => {
      const text = bytes.toString('latin1');
      way.packets.push(text);
      const isSpoilt = text.includes(BEGIN) && way.spoils-- > 0;
      server.write(isSpoilt ? text.replace(BEGIN, 'START TRANSACTIOM') : text, 'latin1');
    });
  }).listen(0, '127.0.0.1');
  await once(proxy, 'listening');
  onTestFinished(() => void proxy.close());
  return Object.assign(way, { url: Object.assign(url, { hostname: '127.0.0.1', port: proxy.address().port }).href });
}

const SETUPS = {
  'the defaults': [{}],
  'a subscriber': [{}, { beforeUpdate() {} }],
  'a write limit': [{ writeLimit: true }],
  'a timeout': [{ timeout: true }],
  'prepared statements': [{ preparedStatements: true }],
};

const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

describeOn(servers)('the BEGIN of a save, on $name', (database) => {
  const t = useDatabase(database, { entities: [Jar] });
  const isPostgres = database.dialect === 'postgres';
  const labels = () => t.column('SELECT label FROM jar ORDER BY id');

  async function open([guardOptions, subscriber] = [] as object[], options = {}) {
    const way = await tap(t.options.url);
    const sent = [];
    const dataSource = new DataSource({
      ...t.options,
      url: way.url,
      poolSize: 1,
      entities: [Jar],
      logger: recordingInto(sent),
      ...options,
    });
    await dataSource.initialize();
    const guard = new DataGuard({ tenant: true, report: false, ...guardOptions });
    await guard.attach(dataSource);
    if (subscriber) dataSource.subscribers.push(subscriber);
    onTestFinished(() => (guard.close(), dataSource.destroy()));
    const save = (...rows) => guard.runAs({ tenantId: 1 }, () => dataSource.getRepository(Jar).save(rows));
    sent.length = way.packets.length = 0;
    return { way, sent, save, guard, dataSource };
  }

  beforeEach(async () => {
    await t.empty('jar');
    await t.raw("INSERT INTO jar (id, tenant_id, label) VALUES (1, 1, 'a'), (2, 1, 'b'), (3, 2, 'taken')");
  });

  describe.each(Object.keys(SETUPS))('with %s', (name) => {
    it('comes ahead of the writes, so that a failure takes them all back', async () => {
      const { save } = await open(SETUPS[name]);
      for (let round = 0; round < 8; round++)
        await expect(save({ id: 1, label: 'x' }, { id: 2, label: 'taken' })).rejects.toThrow(/duplicate/i);
      expect(await labels()).toEqual(['a', 'b', 'taken']);
      await save({ id: 1, label: 'x' }, { id: 2, label: 'y' });
      expect(await labels()).toEqual(['x', 'y', 'taken']);
    });

    it.each([1, 2])('lets no write through when it fails %i times, and the pool goes on', async (spoils) => {
      const { way, save } = await open(SETUPS[name]);
      way.spoils = spoils;
      await expect(save({ id: 1, label: 'x' }, { id: 2, label: 'y' })).rejects.toThrow(/TRANSACTIOM/);
      expect(await labels()).toEqual(['a', 'b', 'taken']);
      way.spoils = 0;
      await save({ id: 4, label: 'z' });
      expect(await labels()).toEqual(['a', 'b', 'taken', 'z']);
    });
  });

  it('is not lost to an interceptor that tries the first write again', async () => {
    const retrying = { intercept: (_query, next) => next().catch(() => next()) };
    const { way, save } = await open([{ interceptors: [retrying] }]);
    way.spoils = 1;
    await expect(save({ id: 1, label: 'x' }, { id: 2, label: 'taken' })).rejects.toThrow(/TRANSACTIOM|is aborted/);
    expect(await labels()).toEqual(['a', 'b', 'taken']);
  });

  it.each(['query', 'connect'])('goes through a wrapper of %s() that waits first', async (name) => {
    const { save, dataSource } = await open();
    const wrap = (target, original = target[name]) =>
      vi.spyOn(target, name).mockImplementation(async function (...args) {
        await Promise.resolve();
        return original.apply(this, args);
      });
    onTestFinished(() => void vi.restoreAllMocks());
    const create = dataSource.createQueryRunner.bind(dataSource);
    if (name === 'query') wrap(Object.getPrototypeOf(create()));
    else {
      dataSource.createQueryRunner = (...args) => {
        const runner = create(...args);
        wrap(runner);
        return runner;
      };
    }
    await save({ id: 1, label: 'x' });
    await expect(save({ id: 2, label: 'y' }, { id: 4, label: 'taken' })).rejects.toThrow(/duplicate/i);
    expect(await labels()).toEqual(['x', 'b', 'taken']);
  });

  it("covers what a listener sends on the client of the caller's own runner", async () => {
    const { guard, dataSource } = await open();
    const runner = dataSource.createQueryRunner();
    const client = await runner.connect();
    const onInsert = () => (isPostgres ? client : client.promise()).query('DELETE FROM jar WHERE id = 2');
    const jar = Object.assign(new Jar(), { id: 4, label: 'taken', onInsert });
    const saving = guard.runAs({ tenantId: 1 }, () => runner.manager.save(jar)).finally(() => runner.release());
    await expect(saving).rejects.toThrow(/duplicate/i);
    expect(await labels()).toEqual(['a', 'b', 'taken']);
  });

  it('is logged in its place, and on PostgreSQL takes no round trip of its own', async () => {
    const { way, sent, save } = await open();
    await save({ id: 1, label: 'x' });
    const ofSave = (texts) => texts.filter((text) => /jar["`]|TRANSACTION|COMMIT/.test(text) && !/^SHOW/.test(text));
    expect(ofSave(sent).map((sql) => sql.split(' ')[0])).toEqual(['SELECT', 'START', 'UPDATE', 'COMMIT']);
    expect(ofSave(way.packets)).toHaveLength(isPostgres && canCarry(Client.prototype) ? 3 : 4);
  });

  it('is sent and rolled back when the first write is refused', async () => {
    const { sent, save } = await open();
    await expect(save({ id: 4, tenantId: 2, label: 'x' })).rejects.toMatchObject({ code: 'TENANT_VIOLATION' });
    expect(sent.slice(-2)).toEqual([BEGIN, 'ROLLBACK']);
  });

  it.each(['connect()', 'its field'])("covers what a subscriber sends on the runner's client, by %s", async (way) => {
    async function beforeUpdate({ queryRunner }) {
      const client = way === 'connect()' ? await queryRunner.connect() : queryRunner.databaseConnection;
      await (isPostgres ? client : client.promise()).query('DELETE FROM jar WHERE id = 2');
    }
    const { save } = await open([{}, { beforeUpdate }]);
    await expect(save({ id: 1, label: 'taken' })).rejects.toThrow(/duplicate/i);
    expect(await labels()).toEqual(['a', 'b', 'taken']);
  });

  it.runIf(isPostgres)('leaves the connection fit when the first write has a value that cannot be bound', async () => {
    const { save } = await open();
    const label = {
      toPostgres() {
        throw new Error('No text.');
      },
    };
    await expect(save({ id: 4, label })).rejects.toThrow('No text.');
    await expect(save({ id: 1, label: 'x' }, { id: 2, label: 'taken' })).rejects.toThrow(/duplicate/i);
    expect(await labels()).toEqual(['a', 'b', 'taken']);
  });

  it('is not taken for slow while the save is busy', async () => {
    const slow = [];
    const logger = { ...recordingInto([]), logQuerySlow: (_time, sql) => slow.push(sql) };
    const { save } = await open([{}, { beforeUpdate: () => void block(1200) }], {
      logger,
      maxQueryExecutionTime: 1000,
    });
    await save({ id: 1, label: 'x' });
    expect(slow).not.toContain(BEGIN);
  });

  it.runIf(isPostgres)('does not run into query_timeout while the save is busy', async () => {
    const { save } = await open([{}, { beforeUpdate: () => void block(1200) }], { extra: { query_timeout: 1000 } });
    await save({ id: 1, label: 'x' });
    expect(await labels()).toEqual(['x', 'b', 'taken']);
  });
});
