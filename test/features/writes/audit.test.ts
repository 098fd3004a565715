import { setTimeout as sleep } from 'node:timers/promises';
import { Column, CreateDateColumn, DeleteDateColumn, Entity, PrimaryColumn, UpdateDateColumn } from 'typeorm';
import { afterEach, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { databases } from '../../support/databases';
import { useDatabase } from '../../support/harness';

class Audited {
  @PrimaryColumn('int') id: number;
  @Column('int', { default: 0 }) n: number;
  @Column('varchar', { name: 'created_by', nullable: true }) createdBy: string;
  @Column('varchar', { name: 'updated_by', nullable: true }) updatedBy: string;
  @DeleteDateColumn() goneAt: Date;
}

@Entity('managed')
class Managed extends Audited {
  @CreateDateColumn({ name: 'created_at' }) createdAt: Date;
  @UpdateDateColumn({ name: 'updated_at' }) updatedAt: Date;
}

@Entity('plain')
class Plain extends Audited {
  @Column({ type: Date, name: 'created_at', nullable: true }) createdAt: Date;
  @Column({ type: Date, name: 'updated_at', nullable: true }) updatedAt: Date;
}

describe.each(databases)('audit fields on $name', (database) => {
  const t = useDatabase(database, { entities: [Managed, Plain] });
  const by = (userId, work) => t.as({ userId }, work);
  beforeEach(async () => {
    await t.use({ audit: true });
    await t.empty('managed', 'plain');
  });
  afterEach(() => vi.unstubAllEnvs());

  describe.each([Managed, Plain])('$name', (Type) => {
    const repo = () => t.repo(Type);
    const table = Type.name.toLowerCase();
    const stored = () => repo().findOne({ where: { id: 1 }, withDeleted: true });

    it.each(['UTC', 'Asia/Shanghai', 'America/St_Johns'])(
      'shows on the saved entity what the row holds, in %s',
      async (zone) => {
        vi.stubEnv('TZ', zone);
        const start = Date.now();
        const saved = await by('ann', () => repo().save(repo().create({ id: 1, createdBy: 'forged' })));
        expect(saved).toMatchObject({ createdBy: 'ann', updatedBy: 'ann', updatedAt: saved.createdAt });
        expect(saved.createdAt.getTime()).toBeGreaterThan(start - 1000);
        expect(saved.createdAt.getTime()).toBeLessThanOrEqual(Date.now());
        expect(await stored()).toEqual(saved);
        await sleep(3);
        await by('bob', () => repo().save(Object.assign(saved, { n: 1 })));
        expect(saved).toMatchObject({ createdBy: 'ann', updatedBy: 'bob' });
        expect(await stored()).toEqual(saved);
      },
    );

    it.each([
      ['update', async () => repo().update(1, { ...(await stored()), n: 1 })],
      ['upsert', () => repo().upsert({ id: 1, n: 1, createdBy: 'forged' }, ['id'])],
      ['increment', () => repo().increment({ id: 1 }, 'n', 1)],
      ['softDelete', () => repo().softDelete(1)],
      [
        'softRemove',
        async () => void expect(await repo().softRemove(await stored())).toMatchObject({ updatedBy: 'bob' }),
      ],
      ['raw SQL', () => t.query(`UPDATE ${table} SET n = ? WHERE id = ?`, [1, 1])],
    ])('fills only the updated pair on %s', async (_name, change) => {
      const long = new Date('2020-01-02T03:04:05Z');
      await t.fill(Type, [{ id: 1, createdBy: 'ann', createdAt: long, updatedBy: 'ann', updatedAt: long }]);
      await by('bob', change);
      const row = await stored();
      expect(row).toMatchObject({ createdBy: 'ann', createdAt: long, updatedBy: 'bob' });
      expect(Date.now() - row.updatedAt.getTime()).toBeLessThan(60_000);
    });

    it('fills bulk and raw inserts, with the system name or NULL when there is no user', async () => {
      await by(5, () => repo().insert([{ id: 1 }, { id: 2 }]));
      await by('ann', () => t.query(`INSERT INTO ${table} (id) SELECT id + 2 FROM ${table}`));
      await t.query(`INSERT INTO ${table} (id, created_by) VALUES (?, ?)`, [5, 'forged']);
      t.guard.configure({ audit: { systemUser: 'night job' } });
      await repo().upsert({ id: 6 }, ['id']);
      const rows = await repo().find({ order: { id: 'ASC' } });
      expect(rows.map((row) => row.createdBy)).toEqual(['5', '5', 'ann', 'ann', null, 'night job']);
      expect(rows.filter((row) => row.updatedBy !== row.createdBy || !(row.createdAt > 0))).toEqual([]);
    });

    it('inserts the rows of a grouped or distinct source, whatever it overrides in them', async () => {
      await t.fill(Type, [
        { id: 1, createdBy: 'a' },
        { id: 2, createdBy: 'b' },
      ]);
      await t.query(`INSERT INTO ${table} (id, n, created_by) SELECT 10, ?, MAX(created_by) FROM ${table}`, [7]);
      await t.query(
        `INSERT INTO ${table} (id, created_by) SELECT id + 20, created_by FROM ${table} WHERE id < 3 ORDER BY 2 DESC LIMIT 1`,
      );
      expect(await t.column(`SELECT id FROM ${table} WHERE created_by IS NULL ORDER BY id`)).toEqual([10, 22]);
    });

    it('leaves an unchanged entity alone', async () => {
      const saved = await by('ann', () => repo().save({ id: 1 }));
      expect(await by('bob', () => repo().save(saved))).toMatchObject({ updatedBy: 'ann' });
      expect(await stored()).toMatchObject({ updatedBy: 'ann' });
    });
  });

  it.each(['afterInsert', 'afterTransactionCommit', 'afterQuery', 'intercept'])(
    'gives work that %s leaves for later its own time',
    async (name) => {
      const tick = database.dialect === 'mariadb' ? 1000 : 1;
      let later, startedAt;
      const change = async () => {
        startedAt = Date.now();
        await t.query('UPDATE plain SET n = 1 WHERE id = 1');
      };
      const leave = () => void (later ??= sleep(tick + 50).then(change));
      if (name === 'intercept') {
        await t.use({ audit: true, interceptors: [{ intercept: (_query, next) => (leave(), next()) }] });
      } else {
        t.dataSource.subscribers.push({ [name]: leave });
        onTestFinished(() => void t.dataSource.subscribers.pop());
      }
      await by('ann', () =>
        t
          .repo(Plain)
          .save({ id: 1 })
          .then(() => later),
      );
      const { n, updatedAt } = await t.repo(Plain).findOneBy({ id: 1 });
      expect(n).toBe(1);
      expect(updatedAt.getTime()).toBeGreaterThanOrEqual(startedAt - (startedAt % tick));
    },
  );
});
