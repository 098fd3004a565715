import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { Rules, Who } from '../../../context/context';
import { within } from '../../../context/frames';
import type { Call } from '../../../pipeline/call';
import { idsOf, isObject, keyOf, rowKey } from '../../../typeorm/entities/properties';
import type { OrmState } from '../../../typeorm/state';

/** The rules that decide which rows a call sees. It holds nothing of the request. */
export type Viewer = Pick<Who, 'principal' | 'methods'> & Pick<Rules, 'dataScope' | 'skipTenant' | 'skipEnv'>;

/** Undefined if nothing can be hidden from the call. */
export function viewerOf(
  { who: { principal, methods }, rules, settings }: Call,
  dataScope = rules.dataScope,
): Viewer | undefined {
  const { skipTenant, skipEnv, unguarded } = rules;
  const hasPolicies = settings.policies.length > 0;
  if (unguarded || !(hasPolicies || (settings.tenant ?? settings.env ?? dataScope))) return undefined;
  return { principal, dataScope, skipTenant, skipEnv, methods: hasPolicies ? methods : undefined };
}

/** Runs reads as the call that had the sight, and apart from the running save. */
export function asViewer<T>({ principal, methods, ...rules }: Viewer, work: () => T): T {
  const purpose: OrmState = { save: undefined, mayBeUpkeep: false };
  return within({ who: { principal, methods }, rules: { ...rules, unguarded: false }, purpose }, work);
}

export function isSameViewer(one: Viewer, other: Viewer | undefined): boolean {
  return (Object.keys(one) as (keyof Viewer)[]).every((key) => one[key] === other?.[key]);
}

const MAX_VIEWERS = 4;

/** What is known of the objects that one data source has loaded, for when they are saved. */
export class Provenance {
  /** The ids with which a versioned entity was loaded. */
  private readonly ids = new WeakMap<ObjectLiteral, readonly unknown[]>();
  private readonly viewers = new WeakMap<ObjectLiteral, readonly Viewer[]>();

  /** Notes the entities and, if there is a set to keep track in, those in their relations. */
  note(metadata: EntityMetadata, entities: readonly unknown[], viewer: Viewer | undefined, seen?: Set<object>): void {
    const viewers = viewer && [viewer];
    for (const entity of entities) {
      // A listener may have pointed a child back at its parent.
      if (!isObject(entity) || seen?.has(entity)) continue;
      seen?.add(entity);
      if (metadata.versionColumn) this.ids.set(entity, idsOf(metadata, entity));
      if (viewers) this.viewers.set(entity, viewers);
      if (!seen) continue;
      const { relations } = metadata.findInheritanceMetadata(entity);
      for (const [, related, inverse] of metadata.extractRelationValuesFromEntity(entity, relations))
        this.note(inverse, [related], viewer, seen);
    }
  }

  /** A lazy relation is loaded under the rules of whoever first reads it. */
  addViewer(entity: ObjectLiteral, viewer: Viewer): void {
    const others = this.viewersOf(entity).filter((known) => !isSameViewer(known, viewer));
    this.viewers.set(entity, [...others, viewer].slice(-MAX_VIEWERS));
  }

  viewersOf(entity: ObjectLiteral): readonly Viewer[] {
    return this.viewers.get(entity) ?? [];
  }

  /** Whether it still stands for the row that it was loaded from. One that was given another id is a copy. */
  wasLoaded(metadata: EntityMetadata, entity: ObjectLiteral): boolean {
    const ids = this.ids.get(entity);
    return ids !== undefined && rowKey(metadata, ids) === keyOf(metadata, entity);
  }

  forget(entity: ObjectLiteral): void {
    this.ids.delete(entity);
  }
}
