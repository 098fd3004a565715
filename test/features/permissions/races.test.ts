import { expect, it, vi } from 'vitest';
import { describeOn, servers } from '../../support/databases';
import { Project, Task, useProjects } from './projects';

describeOn(servers)('a write under permissions that waits for a row, on $name', (database) => {
  const { t, asUser, stored } = useProjects(database);
  const WAITING =
    database.dialect === 'postgres'
      ? "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
      : "SELECT 1 FROM information_schema.processlist WHERE db = DATABASE() AND info REGEXP '^(UPDATE|DELETE|INSERT)'";

  /** Another transaction makes its changes, and commits once the write has come to wait. */
  async function racing(changes, level, write) {
    const other = t.dataSource.createQueryRunner();
    await other.startTransaction();
    for (const sql of changes) await t.guard.unguarded('test', () => other.query(sql));
    const writing = asUser(() => t.dataSource.transaction(level, write)).then(
      () => 'done',
      ({ code }) => code,
    );
    await vi.waitFor(async () => expect(await t.raw(WAITING)).toHaveLength(1), 20_000);
    await other.commitTransaction();
    await other.release();
    return writing;
  }

  const TOUCH = "UPDATE task SET status = 'busy' WHERE id = 1";
  const CHANGES = [
    ['the row moves to another project', ['UPDATE task SET project_id = 2 WHERE id = 1']],
    ['its project gets another owner', ['UPDATE project SET owner_id = 8 WHERE id = 1', TOUCH]],
    ['its project is locked', ['UPDATE project SET locked = true WHERE id = 1', TOUCH]],
  ];
  const LEVELS = database.dialect === 'postgres' ? ['READ COMMITTED'] : ['READ COMMITTED', 'REPEATABLE READ'];
  const WRITES = [
    ['an update', (manager) => manager.update(Task, 1, { title: 'new' }), 'done'],
    ['a delete', (manager) => manager.delete(Task, 1), 'done'],
    ['a save', (manager) => manager.save(Task, { id: 1, title: 'new' }), 'PERMISSION_DENIED'],
  ];

  it.for(
    CHANGES.flatMap((change) =>
      LEVELS.flatMap((level) => WRITES.map((write) => [write[0], change[0], level, change[1], ...write.slice(1)])),
    ),
  )('changes nothing by %s if %s meanwhile, under %s', async ([, , level, changes, write, outcome]) => {
    expect(await racing(changes, level, write)).toBe(outcome);
    expect(await stored('task', "title = 'old'")).toContain(1);
  });

  it('goes on if the change leaves its right alone', async () => {
    const changes = ["UPDATE project SET name = 'new' WHERE id = 1", TOUCH];
    expect(await racing(changes, LEVELS[0], WRITES[0][1])).toBe('done');
    expect(await stored('task', "title = 'new'")).toEqual([1]);
  });

  it.runIf(database.dialect === 'postgres')('locks no parent otherwise', async () => {
    await asUser(() =>
      t.dataSource.transaction(async (manager) => {
        await manager.update(Task, 1, { title: 'new' });
        const locked = await t.repo(Project).query('SELECT id FROM project WHERE id = 1 FOR NO KEY UPDATE NOWAIT');
        expect(locked).toEqual([{ id: 1 }]);
      }),
    );
  });
});
