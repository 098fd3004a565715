import { describe, expect, it } from 'vitest';
import { databases, describeOn, named } from '../support/databases';
import { isLong, seed } from '../support/scale';
import { compareCalls, SHARING } from './orm/compare';
import { sharedColumns, sharedParents } from './shared-rows';
import { useWorld } from './world';

const timeout = isLong ? 7_200_000 : 300_000;

describe.each([
  ['shared rows', sharedColumns, 0.7],
  ['the children of shared rows', sharedParents, 0.3],
])('generated statements on %s', (_title, schema, share) => {
  describe.each(databases)('on $name', (database) => {
    const compare = useWorld(database, schema);
    const count = isLong ? 100_000 : database.name === 'pglite' ? 100 : 250;

    it('read them as a copy with the visible rows does, and change none', { timeout }, async () => {
      const { tally, faults } = await compare(count, seed);
      console.log(database.name, JSON.stringify(tally));
      expect(faults.slice(0, 5)).toEqual([]);
      expect(tally.equal).toBeGreaterThan(count * share);
    });
  });
});

// PGlite is one database, and the comparison needs two.
describeOn(named('sqljs', 'better-sqlite3', 'postgres', 'mariadb', 'mysql'))(
  'generated repository calls on entities with shared rows, on $name',
  (database) => {
    const size = isLong ? { modelCount: 25, sequencesPerModel: 40 } : { modelCount: 2, sequencesPerModel: 8 };

    it(
      'behave as plain TypeORM does on a copy with the visible rows, but change no shared one',
      { timeout },
      async () => {
        const { tally, faults } = await compareCalls(database, { ...size, seed }, SHARING);
        console.log(database.name, JSON.stringify({ ...tally, faults: faults.length }));
        expect(faults.slice(0, 5)).toEqual([]);
        expect(Math.min(tally.reads, tally.writes, tally.spared)).toBeGreaterThan(0);
      },
    );
  },
);
