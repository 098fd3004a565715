import { describe, expect, it } from 'vitest';
import { databases } from '../support/databases';
import { isLong, seed } from '../support/scale';
import { useWorld } from './world';

describe.each(databases)('generated statements on $name', (database) => {
  const compare = useWorld(database);
  const count = isLong ? 100_000 : database.name === 'pglite' ? 300 : 1000;

  it('behave as on a copy with only the visible rows', { timeout: isLong ? 7_200_000 : 300_000 }, async () => {
    const { tally, faults } = await compare(count, seed);
    console.log(database.name, JSON.stringify(tally));
    expect(faults.slice(0, 5)).toEqual([]);
    expect(tally.equal).toBeGreaterThan(count * 0.7);
    expect(tally.lockingReads > count * 0.03).toBe(Boolean(database.isServer));
  });
});
