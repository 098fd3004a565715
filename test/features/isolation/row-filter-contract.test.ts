import { DataGuard, DataGuardError } from 'nestjs-data-guard';
import { EntitySchema } from 'typeorm';
import { beforeEach, describe, expect, it } from 'vitest';
import { ruleDecorator } from '../../../lib/context/decorator';
import { FEATURES } from '../../../lib/features';
import { section } from '../../../lib/options/schema';
import { exactPath } from '../../../lib/sql/names';
import { databases } from '../../support/databases';
import { expectRefusal, ids, under, useDatabase } from '../../support/harness';

function regionOf({ call }) {
  const region = call.who.principal?.region;
  if (region === undefined) throw new DataGuardError('PRINCIPAL_INVALID', 'The principal has no region.');
  return region;
}

/** A shop is in one region, and a secret is granted to some. The library knows nothing of either. */
const region = {
  options: { region: section('off', {}) },
  rowFilter: {
    name: 'region',
    rules: ['skipRegion'],
    planKey: ({ rules }) => (rules.skipRegion ? 'R-' : 'R'),
    resultKey: ({ who, rules }) => [who.principal?.region, rules.skipRegion],
    isolating: ({ rules }) => (rules.skipRegion ? [] : ['region']),
    rulesFor({ name }, { call }) {
      if (name !== 'shop' && name !== 'secret') return [];
      if (call.rules.skipRegion) return [{ policy: 'region', lifted: true }];
      if (name === 'shop') return [{ policy: 'region', filter: (table) => [`${table}.region = `, { bind: regionOf }] }];
      const filter = (table) => [
        `${table}.id IN (SELECT secret_id FROM granted WHERE region = `,
        { bind: regionOf },
        ')',
      ];
      return [{ policy: 'region', filter, looksUp: [exactPath('granted')] }];
    },
  },
};

const SkipRegion = () => ruleDecorator({ skipRegion: true }, true);

const id = { type: Number, primary: true };
const Shop = new EntitySchema({ name: 'shop', columns: { id, region: { type: String } } });
const Secret = new EntitySchema({ name: 'secret', columns: { id } });
const Granted = new EntitySchema({ name: 'granted', columns: { secret_id: id, region: { type: String } } });
const Visit = new EntitySchema({
  name: 'visit',
  columns: { id, note: { type: String } },
  relations: { shop: { type: 'many-to-one', target: 'shop', joinColumn: { name: 'shop_id' } } },
});

describe.each(databases)('a row filter that only this file knows, on $name', (database) => {
  const t = useDatabase(database, { entities: [Shop, Secret, Granted, Visit], cache: true, poolSize: 5 });
  const inRegion = (name, work) => t.as({ region: name }, work);
  const read = async (entity, options = {}) => ids(await t.repo(entity).find({ order: { id: 'ASC' }, ...options }));
  const readsOf = (table) => t.sent.filter((sql) => new RegExp(`^SELECT .* FROM .?${table}\\b`).test(sql)).length;

  async function use(options = {}) {
    t.guard?.close();
    t.guard = new DataGuard({ region: true, ...options }, [...FEATURES, region]);
    await t.guard.attach(t.dataSource);
  }

  beforeEach(async () => {
    await use();
    // Without a runner, TypeORM 0.3.20 takes a connection for this and never gives it back.
    const runner = t.dataSource.createQueryRunner();
    await t.dataSource.queryResultCache.clear(runner).finally(() => runner.release());
    await t.empty('visit', 'shop', 'secret', 'granted');
    await t.raw("INSERT INTO shop (id, region) VALUES (1, 'north'), (2, 'south')");
    await t.raw('INSERT INTO secret (id) VALUES (1), (2)');
    await t.raw("INSERT INTO granted (secret_id, region) VALUES (1, 'north')");
    await t.raw("INSERT INTO visit (id, note, shop_id) VALUES (1, 'old', 2)");
    t.sent.length = 0;
  });

  it('holds for reads and writes, and its skip lifts it and is told', async () => {
    const events = [];
    await use({ onEvent: (event) => event.type === 'bypass' && events.push([event.kind, event.tables]) });
    expect(await inRegion('north', () => read(Shop))).toEqual([1]);
    expect(await inRegion('north', () => under(SkipRegion(), () => read(Shop)))).toEqual([1, 2]);
    expect(events).toEqual([['skip_region', ['shop']]]);
    await inRegion('north', () => t.query('DELETE FROM shop WHERE id > 0'));
    expect(await t.column('SELECT id FROM shop')).toEqual([2]);
    await expectRefusal(read(Shop), 'PRINCIPAL_INVALID');
  });

  const CACHES = {
    "the guard's cache": (entity) => t.guard.cached({ ttl: 60_000 }, () => read(entity)),
    "TypeORM's cache": (entity) => read(entity, { cache: 60_000 }),
  };
  describe.each(Object.entries(CACHES))('in %s', (_name, cached) => {
    it('has an entry for each caller, and one under its skip', async () => {
      for (let round = 0; round < 2; round++) {
        expect(await inRegion('north', () => cached(Shop))).toEqual([1]);
        expect(await inRegion('south', () => cached(Shop))).toEqual([2]);
        expect(await inRegion('north', () => under(SkipRegion(), () => cached(Shop)))).toEqual([1, 2]);
      }
      expect(readsOf('shop')).toBe(3);
    });

    it('does not outlast a grant in the table that it reads', async () => {
      expect(await inRegion('north', () => cached(Secret))).toEqual([1]);
      await t.query("DELETE FROM granted WHERE region = 'north'");
      expect(await inRegion('north', () => cached(Secret))).toEqual([]);
    });
  });

  it.each([true, ['region']])('is observed under observe: %s', async (observe) => {
    await use({ observe });
    expect(await inRegion('north', () => read(Shop))).toEqual([1, 2]);
    expect(t.guard.findings()).toEqual([]);
    expect(await read(Shop)).toEqual([1, 2]);
    expect(t.guard.findings()).toMatchObject([{ code: 'PRINCIPAL_INVALID', table: 'shop', count: 1 }]);
    expect(t.guard.report()[0].observed).toContain('region');
  });

  it('is enforced while another guard is observed, and is no finding of that', async () => {
    await use({ observe: ['blockFullTableWrites'] });
    await expectRefusal(read(Shop), 'PRINCIPAL_INVALID');
    await inRegion('north', () => t.query('DELETE FROM shop'));
    expect(await t.column('SELECT id FROM shop')).toEqual([2]);
    expect(t.guard.findings().map(({ code }) => code)).toEqual(['FULL_TABLE_WRITE']);
  });

  it('is reported', () => {
    const [{ guards, policies, unprotected }] = t.guard.report();
    expect(guards).toContain('region');
    expect(policies.region).toEqual(['secret', 'shop']);
    expect(unprotected).toEqual(['granted', 'query-result-cache', 'visit']);
  });

  it('is explained', async () => {
    const explained = await inRegion('north', () => t.guard.explainAsync('SELECT id FROM shop LIMIT 5'));
    expect(explained).toMatchObject({ guards: ['region'], parameters: ['north'] });
    expect(explained.sql).toContain('WHERE shop.region = ');
  });

  it('keeps a link that it hid from the read, also when the entity is saved under its skip', async () => {
    const visit = await inRegion('north', () => t.repo(Visit).findOne({ where: { id: 1 }, relations: { shop: true } }));
    expect(visit.shop).toBeNull();
    await inRegion('north', () => under(SkipRegion(), () => t.repo(Visit).save(Object.assign(visit, { note: 'new' }))));
    expect(await t.raw('SELECT note, shop_id FROM visit')).toEqual([{ note: 'new', shop_id: 2 }]);
  });
});
