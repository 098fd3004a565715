import { expect, it } from 'vitest';
import { describeOn, named } from '../support/databases';
import { isLong, seed } from '../support/scale';
import { compareCalls, INHERITED } from './orm/compare';

// PGlite is one database, and the comparison needs two.
describeOn(named('sqljs', 'better-sqlite3', 'postgres', 'mariadb', 'mysql'))(
  'generated repository calls on entities isolated through their keys, on $name',
  (database) => {
    const size = isLong ? { modelCount: 25, sequencesPerModel: 200 } : { modelCount: 2, sequencesPerModel: 15 };

    it(
      'behave as plain TypeORM does on a copy with only the visible rows, or fail whole on a key to another row',
      { timeout: isLong ? 7_200_000 : 300_000 },
      async () => {
        const { tally, faults } = await compareCalls(database, { ...size, seed }, INHERITED);
        console.log(database.name, JSON.stringify({ ...tally, faults: faults.length }));
        expect(faults.slice(0, 5)).toEqual([]);
        expect(Math.min(tally.reads, tally.writes)).toBeGreaterThan(tally.sequences * 0.6);
        expect(tally.violation).toBeGreaterThan(tally.sequences * 0.05);
      },
    );
  },
);
