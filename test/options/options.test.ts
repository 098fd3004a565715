import { DataGuard } from 'nestjs-data-guard';
import { afterEach, beforeAll, expect, it, vi } from 'vitest';
import { describeOn, named } from '../support/databases';
import { blog, Post } from '../support/entities';
import { expectRefusal, range, useDatabase } from '../support/harness';
import { logged } from '../support/logs';

const stub = (variables) =>
  Object.entries(variables).forEach(([name, value]) => vi.stubEnv(`DATA_GUARD_${name}`, value as string));
afterEach(() => vi.unstubAllEnvs());

describeOn(named('sqljs'))('options', (database) => {
  const t = useDatabase(database, { entities: blog });
  const count = async () => (await t.repo(Post).find()).length;
  beforeAll(async () => {
    await t.use();
    await t.fill(
      Post,
      range(9, () => ({ tenantId: 1, title: 'x'.repeat(200) })),
    );
  });

  it.each(['true', '1', 'YES', ' On ', '"true"', " 'on' "])('reads %s as true', async (value) => {
    stub({ TENANT_ENABLED: value });
    await t.use();
    await expectRefusal(count(), 'TENANT_MISSING');
  });

  it.each(['false', '0', 'No', 'OFF\r', '', '  ', '""'])('reads %j as false or unset', async (value) => {
    stub({ TENANT_ENABLED: value });
    await t.use();
    expect(await count()).toBe(9);
  });

  it.each(['1KB', '1 kb', '1024', '"1KiB"', '1.0k'])('reads the size %s', async (value) => {
    stub({ RESULT_SIZE_MAX_BYTES: value });
    await t.use();
    await expectRefusal(count(), 'RESULT_TOO_LARGE', /1024 bytes/);
  });

  it.each(['note, post', '"note","post"', "'note , post,'", '["note", "post"]'])('reads the list %s', async (value) => {
    stub({ TENANT_COLUMN: 'tenant_id', SHARED_TABLES: value });
    await t.use();
    expect(t.guard.report()[0]).toMatchObject({ shared: ['note', 'post'], policies: { tenant: ['tag'] } });
  });

  it('lets code beat variables, key by key', async () => {
    stub({ LIMIT_ROWS: '3', LIMIT_ON_EXCEED: 'THROW' });
    await t.use({ limit: { onExceed: 'truncate' } });
    expect(await count()).toBe(3);
    stub({ LIMIT_ENABLED: 'off' });
    await t.use({ limit: { rows: 4, onExceed: 'truncate' } });
    expect(await count()).toBe(9);
    t.guard.configure({ limit: true });
    expect(await count()).toBe(4);
  });

  it('changes nothing on a bad configure()', async () => {
    await t.use({ limit: { rows: 2 } });
    for (const bad of [
      { resultSize: { maxBytes: 'big' } },
      { env: true },
      { limt: {} },
      { tenant: { colum: 'x' } },
      { tenant: 'tenant_id' },
      { interceptors: [1] },
    ]) {
      expect(() => t.guard.configure({ limit: { rows: 5 }, ...bad })).toThrow(
        expect.objectContaining({ code: 'INVALID_OPTION' }),
      );
    }
    t.guard.configure({});
    expect(await count()).toBe(2);
  });
});

it.each([
  ['LIMIT_ROWS', '1.000', /whole number/],
  ['LIMIT_ROWS', '0', /above 0/],
  ['LIMIT_ENABLED', 'maybe', /true or false/],
  ['LIMIT_ON_EXCEED', 'drop', /truncate, throw/],
  ['RESULT_SIZE_MAX_BYTES', '10 parsecs', /10MB/],
  ['TENANT_COLUMN', 'tenant_id # the column', /one name/],
  ['CACHE_REDIS_URL', 'localhost:secret', /redis:\/\//],
])('names DATA_GUARD_%s when it is %s', (name, value, takes) => {
  stub({ [name]: value });
  expect(() => new DataGuard()).toThrow(new RegExp(`DATA_GUARD_${name} .*${takes.source}`));
  expect(() => new DataGuard()).not.toThrow(/secret/);
});

it('suggests the nearest variable for a misspelt one', () => {
  stub({ LIMT_ROWS: '5' });
  new DataGuard();
  expect(logged(/DATA_GUARD_LIMT_ROWS.*DATA_GUARD_LIMIT_ROWS\?/)).toHaveLength(1);
});
