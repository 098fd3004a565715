import { override, subclasser, wrap } from '../../support/wrap';
import { textRemembering } from '../shortcuts/builder-text';
import { shortenParameters } from '../shortcuts/parameters';
import { shortenReads } from '../shortcuts/plain-reads';
import type { Source } from '../source';
import { forRelation } from '../state';
import type { Builder } from './internals';
import { extendSelect } from './select';
import { extendWrite } from './write';

const CHANGE_KIND = ['select', 'insert', 'update', 'delete', 'softDelete', 'restore', 'relation'] as const;

/** Returns the function that moves a query builder to a guarded subclass, which its clones and subqueries inherit. */
export function builderGuard(source: Source): (builder: Builder) => Builder {
  const made = <T extends object>(builder: T, origin?: object): T => {
    guard(builder);
    for (const hook of source.allHooks.builderMade ?? []) hook(builder, origin);
    return builder;
  };
  const rememberText = textRemembering(source);
  const guard = subclasser((prototype) => {
    rememberText(prototype);
    shortenParameters(prototype);
    shortenReads(source.dataSource, prototype);
    const kind = 'getMany' in prototype ? 'select' : 'addAndRemove' in prototype ? 'relation' : 'write';
    if (kind === 'select') extendSelect(source, prototype);
    else if (kind === 'write') extendWrite(source, prototype);
    // These link and unlink rows by their ids alone.
    else for (const name of ['add', 'set', 'remove']) wrap(prototype, name, (_self, proceed) => forRelation(proceed));
    for (const extend of source.allHooks.extend ?? []) extend(prototype, kind);
    for (const name of CHANGE_KIND) {
      override(prototype as Record<typeof name, (...args: unknown[]) => object>, (base) => ({
        [name](...args: unknown[]) {
          const next = base[name].apply(this, args);
          return next === this ? next : made(next, this);
        },
      }));
    }
  });
  return (builder) => {
    // Done before the builder changes class: afterwards, V8 would make a new hidden class for each builder.
    builder.rowSupplier = undefined;
    builder.isPartial = false;
    return made(builder);
  };
}
