import { factsOf } from '../../../pipeline/facts';
import type { Guard } from '../../../pipeline/guard';
import { tagsOfWrites } from './tags';

/** Has a write's tables read before it is sent. Read after it, they would reset MySQL's ROW_COUNT() and warnings. */
export const invalidationGuard: Guard = {
  shape: ({ isCaching }) => (isCaching ? 'I' : ''),

  plan({ script, catalog }) {
    tagsOfWrites(factsOf(script).writes ?? [], catalog);
    return undefined;
  },
};
