import { describe, expect, it } from 'vitest';
import { databases } from '../support/databases';
import { isLong, seed } from '../support/scale';
import { comparePrograms } from './interleaving/compare';

describe.each(databases)('generated concurrent programs on $name', (database) => {
  const count = Number(process.env.N ?? (isLong ? 3000 : database.name === 'pglite' ? 25 : 60));

  it('end as they do on plain TypeORM', { timeout: isLong ? 7_200_000 : 300_000 }, async () => {
    const { tally, faults } = await comparePrograms(database, { count, seed });
    console.log(database.name, JSON.stringify(tally));
    if (process.env.N) (await import('node:fs')).writeFileSync(`/tmp/faults-${database.name}.json`, JSON.stringify(faults));
    expect(faults.slice(0, 3)).toEqual([]);
    expect(Math.min(tally.failedRequests, tally.requests - tally.failedRequests)).toBeGreaterThan(count / 2);
  });
});
