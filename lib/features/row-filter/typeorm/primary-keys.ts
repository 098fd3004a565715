import type { EntityManager, EntityMetadata, ObjectLiteral } from 'typeorm';
import type { TableTarget } from '../../../context/table-target';
import type { Call } from '../../../pipeline/call';
import { wrap } from '../../../support/wrap';
import type { Graph } from '../../../typeorm/entities/graph';
import { metadataOf } from '../../../typeorm/entities/mapping';
import { type ColumnMetadata, isObject, replaceRelated, showValue } from '../../../typeorm/entities/properties';
import type { RunnerChannel } from '../../../typeorm/runner/runner-channel';
import { channelOf, type Source } from '../../../typeorm/source';
import { isolationColumnsOf } from './isolation-columns';
import { EntityStamps } from './stamps';

const lacks = (entity: ObjectLiteral, column: ColumnMetadata): boolean =>
  (column.getEntityValue(entity) ?? null) === null;

/** Whether the object would name a row, if it had the tenant or the environment. */
function lacksOnlyStamps({ primaryColumns }: EntityMetadata, entity: ObjectLiteral, call: Call): boolean {
  const stamped = isolationColumnsOf(primaryColumns, call);
  const missing = stamped.length > 0 ? primaryColumns.filter((column) => lacks(entity, column)) : [];
  return (
    missing.length > 0 && missing.length < primaryColumns.length && missing.every((column) => stamped.includes(column))
  );
}

const copyOf = (object: ObjectLiteral): ObjectLiteral =>
  Object.assign(Object.create(Object.getPrototypeOf(object) as object | null) as ObjectLiteral, object);

/** A copy that can be given its key without a change to the original. */
function detached({ primaryColumns }: EntityMetadata, entity: ObjectLiteral): ObjectLiteral {
  const copy = copyOf(entity);
  for (const { embeddedMetadata } of primaryColumns) {
    let holder = copy;
    for (const name of embeddedMetadata?.parentPropertyNames ?? [])
      holder = holder[name] = copyOf((holder[name] ?? {}) as ObjectLiteral);
  }
  return copy;
}

function stampKeys(
  source: Source,
  { queryRunner }: EntityManager,
  objects: readonly { metadata: EntityMetadata; entity: ObjectLiteral }[],
  call: Call,
): Promise<void> {
  const stamps = source.keep(EntityStamps);
  const stamp = async (channel: RunnerChannel): Promise<void> => {
    for (const { metadata, entity } of objects) {
      for (const stamped of await stamps.of(metadata, channel, call)) {
        const { column } = stamped;
        if (column.isPrimary && !column.isGenerated && lacks(entity, column))
          showValue(column, entity, stamps.valueOf(stamped, call));
      }
    }
  };
  return queryRunner ? stamp(channelOf(queryRunner)) : source.withChannel(stamp);
}

/** Has `preload()` look for a copy of its object, with the tenant and the environment in its key. */
export function completePreloadKeys(source: Source, prototype: object): void {
  wrap<EntityManager, [TableTarget, unknown]>(prototype, 'preload', (manager, proceed, args) => {
    const [[target, given], call] = [args, source.call()];
    const metadata = metadataOf(source.dataSource, target);
    if (!metadata || !isObject(given) || !lacksOnlyStamps(metadata, given, call)) return proceed();
    const entity = (args[1] = detached(metadata, given));
    return stampKeys(source, manager, [{ metadata, entity }], call).then(proceed);
  });
}

/**
 * TypeORM takes an object with part of its primary key missing for a new row, before any subscriber is called, and
 * drops a link to one without a word. An object that is only pointed at stays as it is: the relation gets a copy.
 */
export function completeKeys(source: Source, manager: EntityManager, { reached }: Graph): Promise<void> | undefined {
  const call = source.call();
  let mayLack = false;
  for (const { metadata } of reached.values()) mayLack ||= isolationColumnsOf(metadata.primaryColumns, call).length > 0;
  if (!mayLack) return undefined;
  const saved = [...reached.values()].filter(({ isPersisted }) => isPersisted);
  const copies = new Map<unknown, { metadata: EntityMetadata; entity: ObjectLiteral }>();
  for (const { metadata, entity, isPersisted } of reached.values())
    if (!isPersisted && lacksOnlyStamps(metadata, entity, call))
      copies.set(entity, { metadata, entity: detached(metadata, entity) });
  const incomplete = saved.filter(({ metadata, entity }) =>
    isolationColumnsOf(metadata.primaryColumns, call).some((column) => lacks(entity, column)),
  );
  if (copies.size + incomplete.length === 0) return undefined;

  const whole = (related: unknown): unknown => copies.get(related)?.entity ?? related;
  return stampKeys(source, manager, [...copies.values(), ...incomplete], call).then(() => {
    for (const { metadata, entity } of copies.size > 0 ? saved : []) {
      for (const relation of Object.isFrozen(entity) ? [] : metadata.relations) {
        const related: unknown = relation.getEntityValue(entity);
        if (isObject(related) && [related].flat().some((each) => copies.has(each)))
          replaceRelated(relation, entity, Array.isArray(related) ? related.map(whole) : whole(related));
      }
    }
  });
}
