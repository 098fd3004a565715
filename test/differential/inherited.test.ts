import { describe, expect, it } from 'vitest';
import { databases } from '../support/databases';
import { isLong, seed } from '../support/scale';
import { inherited } from './inherited/schema';
import { useWorld } from './world';

describe.each(databases)('generated statements on tables isolated through their keys, on $name', (database) => {
  const compare = useWorld(database, inherited);
  const count = isLong ? 100_000 : database.name === 'pglite' ? 150 : 400;

  it(
    'behave as on a copy with only the visible rows, or fail whole on a key to another row',
    { timeout: isLong ? 7_200_000 : 300_000 },
    async () => {
      const { tally, faults } = await compare(count, seed);
      console.log(database.name, JSON.stringify(tally));
      expect(faults.slice(0, 5)).toEqual([]);
      expect(tally.equal).toBeGreaterThan(count * 0.55);
      expect(tally.violation).toBeGreaterThan(count * 0.02);
      expect(tally.declined ?? 0).toBeLessThan(count * 0.04);
    },
  );
});
