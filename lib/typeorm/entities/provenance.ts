import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { Rules } from '../../context/context';
import type { Call } from '../../pipeline/call';
import { idsOf, isObject, keyOf, rowKey } from './properties';

/** The rules that decide which rows a call sees. It holds nothing of the request. */
export type Sight = Pick<Rules, 'principal' | 'dataScope' | 'skipTenant' | 'skipEnv' | 'methods'>;

/** Undefined if nothing can be hidden from the call. */
export function sightOf({ rules, settings }: Call, dataScope = rules.dataScope): Sight | undefined {
  const { principal, skipTenant, skipEnv, methods, unguarded } = rules;
  const hasPolicies = settings.policies.length > 0;
  if (unguarded || !(hasPolicies || (settings.tenant ?? settings.env ?? dataScope))) return undefined;
  return { principal, dataScope, skipTenant, skipEnv, methods: hasPolicies ? methods : undefined };
}

export function isSameSight(one: Sight, other: Sight | undefined): boolean {
  return (Object.keys(one) as (keyof Sight)[]).every((key) => one[key] === other?.[key]);
}

const MAX_SIGHTS = 4;

/** What is known of the objects that one data source has loaded, for when they are saved. */
export class Provenance {
  /** The ids with which a versioned entity was loaded. */
  private readonly ids = new WeakMap<ObjectLiteral, readonly unknown[]>();
  private readonly sights = new WeakMap<ObjectLiteral, readonly Sight[]>();

  /** Notes the entities and, if there is a set to keep track in, those in their relations. */
  note(metadata: EntityMetadata, entities: readonly unknown[], sight: Sight | undefined, seen?: Set<object>): void {
    const sights = sight && [sight];
    for (const entity of entities) {
      // A listener may have pointed a child back at its parent.
      if (!isObject(entity) || seen?.has(entity)) continue;
      seen?.add(entity);
      if (metadata.versionColumn) this.ids.set(entity, idsOf(metadata, entity));
      if (sights) this.sights.set(entity, sights);
      if (!seen) continue;
      const { relations } = metadata.findInheritanceMetadata(entity);
      for (const [, related, inverse] of metadata.extractRelationValuesFromEntity(entity, relations))
        this.note(inverse, [related], sight, seen);
    }
  }

  /** A lazy relation is loaded under the rules of whoever first reads it. */
  addSight(entity: ObjectLiteral, sight: Sight): void {
    const others = this.sightsOf(entity).filter((known) => !isSameSight(known, sight));
    this.sights.set(entity, [...others, sight].slice(-MAX_SIGHTS));
  }

  sightsOf(entity: ObjectLiteral): readonly Sight[] {
    return this.sights.get(entity) ?? [];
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
