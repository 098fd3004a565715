import { AllowFullTableWrite, CacheQuery, DataScope, Paginate, ResultLimit, SkipTenant } from 'nestjs-data-guard';
import { defer, firstValueFrom, mergeMap } from 'rxjs';
import { Repository } from 'typeorm';
import { beforeAll, expect, it } from 'vitest';
import { describeOn, named } from '../support/databases';
import { blog, Note, Post } from '../support/entities';
import { under, useDatabase } from '../support/harness';

describeOn(named('sqljs'))('decorators', (database) => {
  const t = useDatabase(database, { entities: blog });
  const count = () => t.repo(Post).count();
  beforeAll(async () => {
    await t.use({ tenant: true });
    await t.fill(Post, [{ tenantId: 1 }, { tenantId: 2 }]);
  });

  it('keep a method synchronous, with its name, its this and its errors', () => {
    @AllowFullTableWrite()
    class Sums {
      base = 1;
      add(n) {
        if (n < 0) throw new RangeError();
        return this.base + n;
      }
    }
    expect([new Sums().add(2), Sums.prototype.add.name]).toEqual([3, 'add']);
    expect(() => new Sums().add(-1)).toThrow(RangeError);
  });

  it("cover a custom repository's inherited methods, and let a method beat its class", async () => {
    @SkipTenant()
    class Posts extends Repository<Post> {
      @SkipTenant({ tables: [Note] })
      own() {
        return this.count();
      }
    }
    const posts = new Posts(Post, t.dataSource.manager);
    expect(await t.as(1, async () => [await posts.count(), await posts.own(), await count()])).toEqual([2, 1, 1]);
  });

  it("hold while an Observable is subscribed, but not for the subscriber's own work", async () => {
    const both = () =>
      firstValueFrom(under(SkipTenant(), () => defer(count)).pipe(mergeMap(async (inside) => [inside, await count()])));
    expect(await t.as(1, both)).toEqual([2, 1]);
  });

  it('hold inside an async generator, but not in the loop over it', () =>
    t.as(1, async () => {
      const counts = [];
      for await (const inside of under(SkipTenant(), async function* () {
        yield await count();
        yield await count();
      }))
        counts.push(inside, await count());
      expect(counts).toEqual([2, 1, 2, 1]);
    }));

  it('let a change to the principal object affect no running call', async () => {
    const principal = { tenantId: 1 };
    const reading = t.as(principal, () => Promise.resolve().then(() => t.repo(Post).find()));
    principal.tenantId = 2;
    expect(await reading).toMatchObject([{ tenantId: 1 }]);
  });

  it.each([
    () => SkipTenant({ table: ['post'] }),
    () => SkipTenant({ tables: [undefined] }),
    () => SkipTenant(['post']),
    () => DataScope({ tables: [] }),
    () => ResultLimit({ bytes: 'lots' }),
    () => CacheQuery({}),
    () => Paginate({ mode: 'keyset' }),
    () => SkipTenant()({}, 'property', undefined),
  ])('refuse a bad argument where it is written (%#)', (decorate) =>
    expect(decorate).toThrow(expect.objectContaining({ code: 'INVALID_OPTION' })),
  );
});
