import { expect, it, vi } from 'vitest';
import { describeOn, named } from '../support/databases';
import { useWorld } from './world';

// Disables one join rule: the filter of a LEFT JOIN's nullable side goes to WHERE, as an inner join's does.
vi.mock('../../lib/sql/parser/from', async (importOriginal) => {
  const original = await importOriginal<typeof import('../../lib/sql/parser/from')>();
  const asInner = (source) => (source.side === 'left' ? { ...source, side: 'inner' } : source);
  return { ...original, readFrom: (reader) => asInner(original.readFrom(reader)) };
});

describeOn(named('sqljs'))('the differential test', (database) => {
  const compare = useWorld(database);

  it('finds wrong results when a join rule is disabled', async () => {
    expect((await compare(200, 1)).tally.wrong).toBeGreaterThan(0);
  });
});
