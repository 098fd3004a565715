import { describe, expect, it } from 'vitest';
import { databases } from '../support/databases';
import { isLong, seed } from '../support/scale';
import { comparePrograms } from './interleaving/compare';

describe.each(databases)('generated concurrent programs on $name', (database) => {
  const count = (isLong ? 1000 : 40) / (database.name === 'pglite' ? 4 : 1);

  it('end as they do on plain TypeORM', { timeout: isLong ? 7_200_000 : 300_000 }, async () => {
    const { tally, faults } = await comparePrograms(database, { count, seed });
    console.log(database.name, JSON.stringify(tally));
    expect(faults.slice(0, 3)).toEqual([]);
    expect(Math.min(tally.failedRequests, tally.requests - tally.failedRequests)).toBeGreaterThan(count / 2);
  });
});
