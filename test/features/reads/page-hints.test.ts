import { beforeAll, beforeEach, expect, it } from 'vitest';
import { describeOn, where } from '../../support/databases';
import { blog, Post } from '../../support/entities';
import { range, useDatabase } from '../../support/harness';

describeOn(where(({ dialect }) => dialect === 'mariadb'))('the hints of a page on $name', (database) => {
  const t = useDatabase(database, { entities: blog });
  const posts = () => t.repo(Post).createQueryBuilder('p').maxExecutionTime(54_321).comment('feed').orderBy('p.id');
  const OUTERMOST = /^(\/\* feed \*\/ SELECT|SELECT|WITH .*\) SELECT) \/\*\+ MAX_EXECUTION_TIME\(54321\) /;

  beforeAll(async () => {
    await t.use();
    await t.fill(
      Post,
      range(5, () => ({ tenantId: 1 })),
    );
  });
  beforeEach(() => t.use());

  it.each([
    ['entities', () => posts().getMany()],
    ['entities with collections', () => posts().leftJoinAndSelect('p.notes', 'n').getMany()],
    ['groups', () => posts().addSelect('ROW_NUMBER() OVER (ORDER BY p.id)', 'place').getMany()],
    ['raw rows', () => posts().getRawMany()],
  ])('keep the time limit and the comment on each statement for %s', async (_name, read) => {
    const { total } = await t.guard.paginate({ pageSize: 2 }, read);
    await t.guard.paginate({ pageSize: 2 }, read, { mode: 'cursor' });
    expect(total).toBe(5);
    const reads = t.sent.filter((sql) => sql.includes('FROM `post`'));
    expect(reads).toHaveLength(3);
    for (const sql of reads) expect(sql).toMatch(/^\/\* feed \*\/ /);
    for (const sql of reads) expect(sql.replace('/* feed */ ', '')).toMatch(OUTERMOST);
  });

  it('keep the modifiers of raw SQL', async () => {
    await t.guard.paginate({ pageSize: 2 }, () => t.query('SELECT HIGH_PRIORITY id FROM post'));
    expect(t.sent.at(-1)).toContain('SELECT HIGH_PRIORITY COUNT(*)');
  });

  it.runIf(database.name === 'mysql').each(['offset', 'cursor'] as const)('reach the server, by %s', async (mode) => {
    const sql = 'SELECT /*+ SET_VAR(div_precision_increment = 9) */ id FROM post WHERE @@div_precision_increment = 9';
    const page = await t.guard.paginate({ pageSize: 2 }, () => t.query(sql), { mode });
    expect(page).toMatchObject(mode === 'offset' ? { total: 5 } : { hasNext: true });
  });
});
