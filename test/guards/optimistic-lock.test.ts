import { Column, Entity, PrimaryColumn, VersionColumn } from 'typeorm';
import { beforeEach, describe, expect, it } from 'vitest';
import { databases } from '../support/databases';
import { expectRefusal, range, useDatabase } from '../support/harness';

@Entity('doc')
class Doc {
  @PrimaryColumn('int') id: number;
  @Column('varchar') body: string;
  @VersionColumn({ type: 'int' }) version: number;
}

describe.each(databases)('the optimistic lock on $name', (database) => {
  const t = useDatabase(database, { entities: [Doc] });
  const docs = () => t.repo(Doc);
  const stored = () => docs().find({ order: { id: 'ASC' } });

  beforeEach(async () => {
    await t.use();
    await t.empty('doc');
    await docs().save([
      { id: 1, body: 'a' },
      { id: 2, body: 'a' },
    ]);
  });

  it.each([{}, { listeners: false }])('refuses a stale save with %j, and writes nothing', async (options) => {
    const [first, stale] = await stored();
    const fresh = await docs().save({ ...stale, body: 'b' }, options);
    expect(await docs().save({ ...fresh, body: 'c' }, options)).toMatchObject({ version: 3 });
    const error = await expectRefusal(
      docs().save(
        [
          { ...first, body: 'x' },
          { ...stale, body: 'x' },
        ],
        options,
      ),
      'OPTIMISTIC_LOCK_CONFLICT',
    );
    expect(error.statusCode).toBe(409);
    expect(await stored()).toMatchObject([
      { body: 'a', version: 1 },
      { body: 'c', version: 3 },
    ]);
  });

  it('lets exactly one of 50 concurrent saves win', async () => {
    const outcomes = await Promise.allSettled(range(50, (n) => docs().save({ id: 1, body: `by ${n}`, version: 1 })));
    const winners = outcomes.filter(({ status }) => status === 'fulfilled');
    expect(winners).toHaveLength(1);
    expect(outcomes.filter(({ reason }) => reason?.code === 'OPTIMISTIC_LOCK_CONFLICT')).toHaveLength(49);
    expect((await stored())[0]).toMatchObject({ body: winners[0].value.body, version: 2 });
  });

  it('checks nothing for an entity that claims no version, or when it is off', async () => {
    await docs().save({ id: 1, body: 'b' });
    t.guard.configure({ optimisticLock: false });
    await docs().save({ id: 1, body: 'c', version: 1 });
    expect((await stored())[0].body).toBe('c');
  });
});
