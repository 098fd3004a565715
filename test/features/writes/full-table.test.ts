import { AllowFullTableWrite } from 'nestjs-data-guard';
import { In, Not } from 'typeorm';
import { beforeEach, describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { blog, Note, Post } from '../../support/entities';
import { expectRefusal, under, useDatabase } from '../../support/harness';

describe.each(databases)('full-table writes on $name', (database) => {
  const t = useDatabase(database, { entities: blog });
  const scores = () => t.column('SELECT score FROM post ORDER BY id');
  const update = (where, parameters?) => t.as(1, () => t.query(`UPDATE post SET score = 1 ${where}`, parameters));
  const on = (statements) => statements[database.dialect] ?? [];

  beforeEach(async () => {
    await t.use({ tenant: true });
    await t.empty('note', 'post');
    await t.raw('INSERT INTO post (id, tenant_id, score) VALUES (1, 1, 0), (2, 1, 0), (3, 2, 0)');
    await t.raw('INSERT INTO note (id, tenant_id, post_id) VALUES (1, 1, 1)');
  });

  it.each([
    [''],
    ['-- WHERE id = 1'],
    ['WHERE 1=1'],
    ['WHERE TRUE'],
    ['WHERE id = id'],
    ['WHERE post.id >= (ID)'],
    ['WHERE id = 1 OR 2 > 1'],
    ["WHERE ('a' = 'a' AND NOT (1 = 0))"],
    ['WHERE 1 + 1 = 2'],
    ['WHERE 1 IN (2, 1) AND 2 BETWEEN 1 AND 3'],
    ['WHERE NULL IS NULL'],
    ['WHERE EXISTS (SELECT 1)'],
    ['WHERE score IS NULL OR score IS NOT NULL'],
    ['WHERE gone_at IS NULL'],
    ['WHERE 1 = 1 AND post.gone_at IS NOT NULL'],
    ['WHERE title LIKE ?', ['%']],
    ['WHERE ? = ?', [1, 1]],
    ['WHERE CAST(? AS CHAR) IS NULL OR id = 1', [null]],
  ])('refuses UPDATE %s', async (where, parameters?) => {
    await expectRefusal(update(where, parameters), 'FULL_TABLE_WRITE', /"post"/);
    expect(await scores()).toEqual([0, 0, 0]);
  });

  it.each([
    ['WHERE id <> ?', [2]],
    ['WHERE 1 = 1 AND id = 1'],
    ['WHERE 0 = 1 OR id BETWEEN 0 AND 1'],
    ['WHERE gone_at IS NULL AND id = 1'],
    ['WHERE id IN (SELECT post_id FROM note)'],
    ['WHERE CASE WHEN id = 1 OR 1 = 0 THEN 1 ELSE 0 END = 1'],
    ['WHERE CAST(? AS CHAR) IS NULL OR id = 1', ['x']],
  ])('passes UPDATE %s', async (where, parameters?) => {
    await update(where, parameters);
    expect(await scores()).toEqual([1, 0, 0]);
  });

  it.each([
    'DELETE FROM post',
    ...on({
      postgres: [
        'TRUNCATE post_tag',
        'WITH d AS (DELETE FROM post RETURNING id) SELECT * FROM d',
        'UPDATE post SET score = 1 FROM note a JOIN note b ON a.id = b.id',
      ],
      mariadb: [
        'TRUNCATE post_tag',
        'UPDATE post p LEFT JOIN note n ON n.post_id = p.id SET p.score = 1',
        'DELETE p FROM post p JOIN note n ON 1',
      ],
      sqlite: ['UPDATE post SET score = 1 FROM note'],
    }),
  ])('refuses %s', (sql) =>
    expectRefusal(
      t.as(1, () => t.query(sql)),
      'FULL_TABLE_WRITE',
    ),
  );

  it('passes a write that its join restricts', async () => {
    const [joined = 'UPDATE post SET score = 1 FROM note n WHERE n.post_id = post.id'] = on({
      mariadb: ['UPDATE post p JOIN note n ON n.post_id = p.id SET p.score = 1'],
    });
    await t.as(1, () => t.query(joined));
    expect(await scores()).toEqual([1, 0, 0]);
  });

  it('judges builders too', () =>
    t.as(1, async () => {
      const builder = () => t.repo(Post).createQueryBuilder();
      await expectRefusal(builder().softDelete().execute(), 'FULL_TABLE_WRITE');
      await expectRefusal(t.repo(Post).delete({ id: Not(In([])) }), 'FULL_TABLE_WRITE');
      await expectRefusal(t.repo(Note).clear(), 'FULL_TABLE_WRITE');
      expect((await t.repo(Post).delete({ id: In([]) })).affected).toBe(0);
    }));

  it('is permitted by the decorator or the option, inside the tenant', async () => {
    await under(AllowFullTableWrite(), () => update(''));
    expect(await scores()).toEqual([1, 1, 0]);
    t.guard.configure({ blockFullTableWrites: false });
    await t.as(1, () => t.query('DELETE FROM post'));
    expect(await scores()).toEqual([0]);
  });
});
