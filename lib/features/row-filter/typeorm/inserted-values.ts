import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { Call } from '../../../pipeline/call';
import { entityOf } from '../../../typeorm/builders/internals';
import { isObject, showValue } from '../../../typeorm/entities/properties';
import type { BuiltWrite, RunWrite } from '../../../typeorm/hooks';
import { isFilled } from '../row-filter';
import { isolationColumnsOf } from './isolation-columns';
import type { EntityStamps, StampedColumn } from './stamps';

/** The object, but for some properties, which it neither has nor gets. */
function withOwn(original: ObjectLiteral, own: ObjectLiteral): ObjectLiteral {
  const holderOf = (key: string | symbol): object => (Object.hasOwn(own, key) ? own : original);
  // Not on the original itself: a proxy may not contradict a frozen target.
  return new Proxy<ObjectLiteral>(Object.create(Object.getPrototypeOf(original) as object | null) as ObjectLiteral, {
    get(_target, key) {
      const value: unknown = Reflect.get(holderOf(key), key);
      return typeof value === 'function' && key !== 'constructor' ? (value.bind(original) as unknown) : value;
    },
    set: (_target, key, value) => Reflect.set(holderOf(key), key, value),
    has: (_target, key) => key in holderOf(key),
    ownKeys: () => [...new Set([...Reflect.ownKeys(original), ...Reflect.ownKeys(own)])],
    getOwnPropertyDescriptor(_target, key) {
      const descriptor = Object.getOwnPropertyDescriptor(holderOf(key), key);
      return descriptor && { ...descriptor, configurable: true };
    },
  });
}

/**
 * The values of one `insert()`. TypeORM needs a tenant that is part of the key to tell the row's id, and would copy one
 * whose column has a default onto the caller's object. So it is given a view of that object with the tenant on top.
 */
class InsertedValues {
  readonly list: ObjectLiteral[];
  private readonly positions = new Map<ObjectLiteral, number[]>();

  constructor(
    given: ObjectLiteral | ObjectLiteral[],
    private readonly stamps: EntityStamps,
  ) {
    this.list = [given].flat();
    this.list.forEach((values, at) => this.positions.set(values, [...(this.positions.get(values) ?? []), at]));
  }

  complete(values: ObjectLiteral, all: readonly StampedColumn[], call: Call): void {
    const own: ObjectLiteral = {};
    for (const stamped of all) {
      const { column, stamp } = stamped;
      if (stamp.onInsert === 'overwrite' || !isFilled(stamp, column.getEntityValue(values))) continue;
      let [from, to] = [values, own];
      for (const name of column.embeddedMetadata?.parentPropertyNames ?? []) {
        from = (from[name] ?? {}) as ObjectLiteral;
        to = (to[name] ??= { ...from }) as ObjectLiteral;
      }
      showValue(column, own, this.stamps.valueOf(stamped, call));
    }
    if (Object.keys(own).length === 0) return;
    for (const at of this.positions.get(values) ?? []) this.list[at] = withOwn(values, own);
  }
}

declare module '../../../typeorm/hooks' {
  interface BuiltWrite {
    inserted?: InsertedValues;
  }
}

/** Whether TypeORM has a use for the stamps of an entity's new rows. */
export const readsStamps = ({ columns }: EntityMetadata, call: Call): boolean =>
  isolationColumnsOf(columns, call).some((each) => each.isPrimary || each.default !== undefined);

/** Undefined where it has none. */
export function withInsertedValues(write: BuiltWrite, stamps: EntityStamps, run: RunWrite): RunWrite | undefined {
  const { expressionMap } = write.builder;
  const { queryType, callListeners, valuesSet } = expressionMap;
  const metadata = queryType === 'insert' && callListeners ? entityOf(write.builder) : undefined;
  if (!metadata || !readsStamps(metadata, write.call) || !isObject(valuesSet)) return undefined;
  write.inserted = new InsertedValues(valuesSet, stamps);
  expressionMap.valuesSet = write.inserted.list;
  return () => run().finally(() => (expressionMap.valuesSet = valuesSet));
}
