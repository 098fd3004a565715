import { expect, it } from 'vitest';
import { proof } from '../../lib/typeorm/shortcuts/memo';
import { describeOn, named } from '../support/databases';
import { isLong, seed } from '../support/scale';
import { compareCalls } from './orm/compare';

// PGlite is one database, and the comparison needs two.
describeOn(named('sqljs', 'better-sqlite3', 'postgres', 'mariadb', 'mysql'))(
  'generated repository calls on $name',
  (database) => {
    const size = isLong
      ? { modelCount: 100, sequencesPerModel: 200 }
      : { modelCount: database.isServer ? 8 : 4, sequencesPerModel: 10 };

    it(
      'behave as plain TypeORM does on a copy with only the visible rows',
      { timeout: isLong ? 7_200_000 : 300_000 },
      async () => {
        const { compared } = proof;
        const { tally, faults } = await compareCalls(database, { ...size, seed });
        console.log(database.name, JSON.stringify({ ...tally, faults: faults.length }));
        expect(faults.slice(0, 5)).toEqual([]);
        expect(Math.min(tally.reads, tally.writes)).toBeGreaterThan(tally.sequences * 0.8);
        expect(proof.compared - compared).toBeGreaterThan(tally.sequences);
      },
    );
  },
);
