import { subclasser, wrap } from '../../support/wrap';
import { textRemembering } from '../shortcuts/builder-text';
import { shortenReads } from '../shortcuts/flat-reads';
import type { Source } from '../source';
import { forRelation } from '../state';
import type { Builder } from './internals';
import { extendSelect } from './select';
import { extendWrite } from './write';

const CHANGE_KIND = ['select', 'insert', 'update', 'delete', 'softDelete', 'restore', 'relation'];

/** Returns the function that moves a query builder to a guarded subclass, which its clones and subqueries inherit. */
export function builderGuard(source: Source): (builder: Builder) => Builder {
  const made = <T extends object>(builder: T, origin?: object): T => {
    guard(builder);
    for (const hooks of source.hooks) hooks.builderMade?.(builder, origin);
    return builder;
  };
  const rememberText = textRemembering(source.dataSource);
  const guard = subclasser((prototype) => {
    rememberText(prototype);
    shortenReads(source.dataSource, prototype);
    const kind = 'getMany' in prototype ? 'select' : 'addAndRemove' in prototype ? 'relation' : 'write';
    if (kind === 'select') extendSelect(source, prototype);
    else if (kind === 'write') extendWrite(source, prototype);
    // These link and unlink rows by their ids alone.
    else for (const name of ['add', 'set', 'remove']) wrap(prototype, name, (_self, proceed) => forRelation(proceed));
    for (const hooks of source.hooks) hooks.extend?.(prototype, kind);
    for (const name of CHANGE_KIND) {
      wrap<object>(prototype, name, (builder, proceed) => {
        const next = proceed() as object;
        return next === builder ? next : made(next, builder);
      });
    }
  });
  return (builder) => {
    // Done before the builder changes class: afterwards, V8 would make a new hidden class for each builder.
    builder.rowSupplier = undefined;
    builder.isPartial = false;
    return made(builder);
  };
}
