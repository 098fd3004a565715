import { keepNarrowing, noteNarrowing } from '../../features/data-scope/typeorm/kept-scope';
import { extendRelation } from '../../features/foreign-keys/typeorm/relation-builder';
import { override, subclasser } from '../hooks';
import type { Source } from '../source';
import type { Builder } from './internals';
import { addSelectState, extendSelect } from './select';
import { extendWrite } from './write';

const CHANGE_KIND = ['select', 'insert', 'update', 'delete', 'softDelete', 'restore', 'relation'];

/** Returns the function that moves a query builder to a guarded subclass, which its clones and subqueries inherit. */
export function builderGuard(source: Source): (builder: Builder) => Builder {
  const guard = subclasser((prototype) => {
    if ('getMany' in prototype) extendSelect(source, prototype);
    else if ('addAndRemove' in prototype) extendRelation(source, prototype);
    else extendWrite(source, prototype);
    keepNarrowing(source, prototype);
    for (const name of CHANGE_KIND) {
      override<object>(prototype, name, (builder, proceed) => {
        const next = proceed() as object;
        return next === builder ? next : noteNarrowing(guard(next), builder);
      });
    }
  });
  return (builder) => noteNarrowing(guard(addSelectState(builder)));
}
