import { addEnvColumn, dropEnvColumn, SkipEnvRule } from 'nestjs-data-guard';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { beforeEach, describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { expectRefusal, ids, under, useDatabase } from '../../support/harness';

@Entity('job')
class Job {
  @PrimaryColumn('int') id: number;
  @Column('varchar', { default: '' }) name: string;
  @Column('varchar', { default: 'all' }) env: string;
}

@Entity('task', { synchronize: false })
class Task {
  @PrimaryColumn('int') id: number;
}

describe.each(databases)('environment isolation on $name', (database) => {
  const t = useDatabase(database, {
    entities: [Job, Task],
    schema: ["CREATE TABLE task (id INT PRIMARY KEY, env VARCHAR(9) DEFAULT 'all')"],
  });
  const jobs = () => t.repo(Job);
  const visible = async (entity = Job) => ids(await t.repo(entity).find({ order: { id: 'ASC' } }));
  const envs = () => t.column('SELECT env FROM job ORDER BY id');

  beforeEach(async () => {
    await t.use({ env: { current: 'pre', alsoSees: ['gray'] } });
    await t.empty('job', 'task');
    for (const table of ['job', 'task'])
      await t.raw(`INSERT INTO ${table} (id, env) VALUES (1, 'all'), (2, 'pre'), (3, 'gray'), (4, 'prod')`);
  });

  it('shows the current, the shared and the listed environments', async () => {
    expect(await visible()).toEqual([1, 2, 3]);
    t.guard.configure({ env: { current: 'prod', alsoSees: [] } });
    expect(await visible(Task)).toEqual([1, 4]);
  });

  it('stamps inserts, with or without a property', async () => {
    expect(await jobs().save({ id: 5 })).toMatchObject({ env: 'pre' });
    await jobs().save({ id: 6 }, { listeners: false });
    await t.query('INSERT INTO job (id, name, env) SELECT id + 10, name, env FROM job');
    await t.repo(Task).save({ id: 5 });
    expect((await envs()).slice(4)).toEqual(['pre', 'pre', 'pre', 'pre', 'pre', 'pre', 'pre']);
    expect(await t.column('SELECT env FROM task WHERE id = 5')).toEqual(['pre']);
    await expectRefusal(jobs().insert({ id: 7, env: 'prod' }), 'ENV_VIOLATION');
  });

  it("keeps a row's environment in updates and upserts", async () => {
    const shared = await jobs().findOneBy({ id: 1 });
    await jobs().save({ ...shared, name: 'a' });
    await jobs().update(1, { ...shared, name: 'b' });
    await jobs().upsert({ ...shared, name: 'c' }, ['id']);
    await jobs().update(3, { env: 'pre', name: 'd' });
    await expectRefusal(jobs().update(2, { env: 'prod' }), 'ENV_VIOLATION');
    await expectRefusal(jobs().update(2, { env: 'all' }), 'ENV_VIOLATION');
    await expectRefusal(jobs().upsert({ id: 4, name: 'e' }, ['id']), 'UPSERT_CONFLICT');
    expect(await envs()).toEqual(['all', 'pre', 'gray', 'prod']);
    expect(await t.column('SELECT name FROM job ORDER BY id')).toEqual(['c', '', 'd', '']);
  });

  it('makes shared rows read-only on request', async () => {
    t.guard.configure({ env: { writeShared: false } });
    await t.query("UPDATE job SET name = 'x' WHERE id IN (SELECT id FROM task)");
    await t.query('DELETE FROM job WHERE id = 1');
    await expectRefusal(jobs().upsert({ id: 1, name: 'y' }, ['id']), 'UPSERT_CONFLICT');
    await expectRefusal(jobs().save({ id: 1, name: 'y' }), 'ROW_NOT_WRITABLE');
    await expectRefusal(jobs().remove(jobs().create({ id: 1 })), 'ROW_NOT_WRITABLE');
    expect(await t.column('SELECT name FROM job ORDER BY id')).toEqual(['', 'x', 'x', '']);
    expect(await visible()).toEqual([1, 2, 3]);
  });

  it('is lifted by @SkipEnvRule in the listed environments, for the listed tables', async () => {
    const counts = async () => [(await visible()).length, (await visible(Task)).length];
    expect(await under(SkipEnvRule(), counts)).toEqual([4, 4]);
    expect(await under(SkipEnvRule({ envs: ['prod'] }), counts)).toEqual([3, 3]);
    expect(await under(SkipEnvRule({ envs: ['pre'], tables: [Task] }), counts)).toEqual([3, 4]);
    await under(SkipEnvRule(), () => t.query('INSERT INTO job (id) VALUES (9)'));
    expect((await envs()).at(-1)).toBe('pre');
  });

  it("never lets an inner rule disturb its caller's", () =>
    under(SkipEnvRule({ tables: ['job'] }), async () => {
      const [inner, beside] = await Promise.all([under(SkipEnvRule({ tables: ['task'] }), () => visible()), visible()]);
      expect([inner.length, beside.length, (await visible()).length, (await visible(Task)).length]).toEqual([
        3, 4, 4, 3,
      ]);
    }));

  it('adds and drops the column in a migration', async () => {
    await t.query('CREATE TABLE legacy (id INT)');
    await t.query('INSERT INTO legacy VALUES (1)');
    class AddEnv1700000000000 {
      up = (runner) => addEnvColumn(runner, ['legacy', 'job']);
      down = (runner) => dropEnvColumn(runner, ['legacy']);
    }
    t.dataSource.migrations.push(new AddEnv1700000000000());
    await t.dataSource.runMigrations();
    await t.query('INSERT INTO legacy (id) VALUES (2)');
    expect(await t.query('SELECT * FROM legacy ORDER BY id')).toEqual([
      { id: 1, env: 'all' },
      { id: 2, env: 'pre' },
    ]);
    await t.dataSource.undoLastMigration();
    expect(await t.query('SELECT * FROM legacy ORDER BY id')).toEqual([{ id: 1 }, { id: 2 }]);
  });
});
