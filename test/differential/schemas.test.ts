import { describe, expect, it } from 'vitest';
import { databases } from '../support/databases';
import { isLong, seed } from '../support/scale';
import { compareSchemas } from './schemas/compare';

/** PostgreSQL has the most kinds of table and index. */
const COUNTS = { postgres: 80, pglite: 12 };

describe.each(databases)('generated schemas on $name', (database) => {
  const count = (COUNTS[database.name] ?? 40) * (isLong ? 25 : 1);

  it('give each row to the tenant whose parent it points at', { timeout: isLong ? 7_200_000 : 300_000 }, async () => {
    const { tally, faults } = await compareSchemas(database, { count, seed });
    console.log(database.name, JSON.stringify(tally));
    expect(faults.slice(0, 5)).toEqual([]);
    expect(tally.withConstraint).toBeGreaterThan(count / 12);
  });
});
