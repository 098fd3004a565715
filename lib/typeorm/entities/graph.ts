import type { DataSource, EntityMetadata, ObjectLiteral, SaveOptions } from 'typeorm';
import type { TableTarget } from '../../context/table-target';
import type { EntityRead } from '../hooks';
import type { Source } from '../source';
import { metadataOf } from './mapping';
import { isObject, isReference, type RelationMetadata } from './properties';

export type Persistence = 'save' | 'remove' | 'softRemove' | 'recover';

export interface Reached {
  readonly metadata: EntityMetadata;
  readonly entity: ObjectLiteral;
  /** It is an argument, or a cascade leads to it. Otherwise it is only pointed at. */
  isPersisted: boolean;
  isArgument: boolean;
  /** The relations of other objects that name it, and whose key is in its own row. */
  readonly memberOf: RelationMetadata[];
  mayBeInserted: boolean;
  mayBeUpdated: boolean;
}

export interface Graph {
  readonly reached: ReadonlyMap<ObjectLiteral, Reached>;
  /** The relations through which a cascade would reach a stamped reference. */
  readonly references: readonly { entity: ObjectLiteral; relation: RelationMetadata }[];
  readonly options: SaveOptions | undefined;
}

const CASCADES: Readonly<Record<Persistence, (relation: RelationMetadata) => boolean>> = {
  save: (relation) => relation.isCascadeInsert || relation.isCascadeUpdate,
  remove: (relation) => relation.isCascadeRemove,
  softRemove: (relation) => relation.isCascadeSoftRemove,
  recover: (relation) => relation.isCascadeRecover,
};

function isTarget(first: unknown): first is TableTarget {
  const mark = (first as { '@instanceof'?: unknown } | undefined)?.['@instanceof'];
  return typeof first === 'function' || typeof first === 'string' || mark === Symbol.for('EntitySchema');
}

/** The objects that one call of a manager's method reaches. Arguments that make no sense are left to TypeORM. */
export function graphOf(dataSource: DataSource, persistence: Persistence, args: readonly unknown[]): Graph {
  const target = args.length > 1 && isTarget(args[0]) ? args[0] : undefined;
  const [given, options] = target ? [args[1], args[2]] : [args[0], args[1]];
  const reached = new Map<ObjectLiteral, Reached>();
  const references: Graph['references'][number][] = [];
  const pending: Reached[] = [];

  const reach = (
    metadata: EntityMetadata,
    entity: ObjectLiteral,
    isPersisted: boolean,
    relation?: RelationMetadata,
  ): void => {
    const known: Reached = reached.get(entity) ?? {
      metadata,
      entity,
      isPersisted: false,
      isArgument: false,
      memberOf: [],
      mayBeInserted: false,
      mayBeUpdated: false,
    };
    reached.set(entity, known);
    known.isArgument ||= !relation;
    if (relation?.isOneToMany || relation?.isOneToOneNotOwner) known.memberOf.push(relation);
    known.mayBeInserted ||= (relation?.isCascadeInsert ?? true) && persistence === 'save';
    known.mayBeUpdated ||= (relation?.isCascadeUpdate ?? true) && persistence === 'save';
    if (!isPersisted || known.isPersisted) return;
    known.isPersisted = true;
    pending.push(known);
  };
  for (const entity of Array.isArray(given) ? (given as unknown[]) : [given]) {
    if (!isObject(entity)) continue;
    const metadata = metadataOf(dataSource, target ?? (entity.constructor as TableTarget));
    if (metadata) reach(metadata.findInheritanceMetadata(entity), entity, true);
  }
  for (const { metadata, entity } of pending) {
    for (const [relation, related, inverse] of metadata.extractRelationValuesFromEntity(entity, metadata.relations)) {
      const cascades = CASCADES[persistence](relation);
      if (cascades && isReference(related)) references.push({ entity, relation });
      else if (isObject(related)) reach(inverse, related, cascades, relation);
    }
  }
  return { reached, references, options: options as SaveOptions | undefined };
}

/** Visits the entities of a read, and those in the relations that it has joined. */
export function forEachLoaded(
  source: Source,
  { builder, metadata: main }: EntityRead,
  entities: readonly unknown[],
  visit: (entity: ObjectLiteral, metadata: EntityMetadata) => void,
): void {
  const seen = builder.expressionMap.joinAttributes.length > 0 ? new Set<object>() : undefined;
  const walk = (entity: unknown, metadata: EntityMetadata): void => {
    // A listener may have pointed a child back at its parent.
    if (!isObject(entity) || seen?.has(entity)) return;
    visit(entity, metadata);
    if (!seen?.add(entity)) return;
    const { relations } = metadata.findInheritanceMetadata(entity);
    for (const [, related, inverse] of metadata.extractRelationValuesFromEntity(entity, relations))
      walk(related, inverse);
  };
  source.preAttachSaves.expectNone();
  for (const entity of entities) walk(entity, main);
}
