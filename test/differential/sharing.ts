import { asSet } from '../support/cases';
import { isViolation } from './key-rules';
import type { Schema } from './schema';

const parsed = (texts) => texts.map((text) => JSON.parse(text));
const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);
const idOf = ({ t, id }) => `${t} ${id}`;

/** The verdict on a write to tables with shared rows. `spared` says only that the rows of others are as they were. */
export function judgeSharing(schema: Schema, { sql, inserted }, start, onCopy, { data = start.all, error }) {
  const shared = schema.sharedAmong(parsed(start.all));
  const isSpared =
    same(asSet(schema.sharedAmong(parsed(data))), asSet(shared)) && start.hidden.every((text) => data.includes(text));
  if (!isSpared || (error && !same(data, start.all))) return 'wrong';

  const meets = (rows) => rows.some(({ t, id }) => t === inserted?.table && inserted.ids.includes(id));
  const isUpsert = /DO UPDATE|DUPLICATE KEY/.test(sql);
  if (meets(parsed(start.hidden)) || (isUpsert && meets(shared))) return error ? 'collided' : 'wrong';
  if (schema.judgesOnlyOthers) {
    if (!error) return 'spared';
    return isViolation(error) ? 'violation' : /foreign key constraint/i.test(error.message) ? 'restricted' : 'failed';
  }
  if (error) return 'failed';
  // The copy has written the shared rows too. Under a LIMIT those have taken the place of others.
  const others = [...shared, ...parsed(start.hidden)];
  const own = (texts) => asSet(parsed(texts).filter((row) => !others.map(idOf).includes(idOf(row))));
  return same(own(data), own(onCopy.data)) ? 'equal' : /LIMIT \S+$/.test(sql) ? 'spared' : 'wrong';
}
