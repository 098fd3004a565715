import type { EntityMetadata } from 'typeorm';
import { currentContext } from '../../../context/frames';
import type { Graph } from '../../../typeorm/entities/graph';
import type { RelationMetadata } from '../../../typeorm/entities/properties';
import { type SavePart, Saving } from '../../../typeorm/entities/saving';

type Lists = Pick<EntityMetadata, 'relationsWithJoinColumns' | 'inheritanceTree'>;

const hooked = new WeakSet<EntityMetadata>();

/** The metadata belongs to one data source, and gives other lists only to the save that is running. */
function hook(metadata: EntityMetadata): void {
  if (hooked.has(metadata)) return;
  hooked.add(metadata);
  for (const name of ['relationsWithJoinColumns', 'inheritanceTree'] as const) {
    let own: unknown = metadata[name];
    Object.defineProperty(metadata, name, {
      get() {
        return Saving.of(currentContext())?.part(WriteOrder)?.lists?.get(metadata)?.[name] ?? own;
      },
      set: (value: unknown) => void (own = value),
    });
  }
}

/** To the sorter it is a relation that takes no NULL. To the rest of TypeORM it has no value to save. */
function dependency(inverseEntityMetadata: EntityMetadata): RelationMetadata {
  const stand = {
    inverseEntityMetadata,
    isNullable: false,
    persistenceEnabled: false,
    getEntityValue: () => undefined,
  };
  return stand as unknown as RelationMetadata;
}

function hasCycle(parents: ReadonlyMap<EntityMetadata, readonly EntityMetadata[]>): boolean {
  return [...parents].some(([start, own]) => {
    const found = new Set(own);
    for (const each of found) for (const parent of parents.get(each) ?? []) found.add(parent);
    return found.has(start);
  });
}

/**
 * TypeORM writes the entities that have a required relation first, and may so insert a row before its parent, to link
 * it later, or delete it after. The row would be no one's meanwhile. This makes it sort by the optional relations as
 * well. It refuses a cycle of those in any case.
 */
function parentsFirst(saved: readonly EntityMetadata[]): Map<EntityMetadata, Partial<Lists>> | undefined {
  if (saved.length < 2) return undefined;
  const relationsOf = ({ relations }: EntityMetadata): RelationMetadata[] =>
    relations.filter((each) => each.isWithJoinColumn);
  const parentsBy = (
    means: (target: EntityMetadata, each: EntityMetadata) => boolean,
  ): Map<EntityMetadata, EntityMetadata[]> =>
    new Map(
      saved.map((metadata) => [
        metadata,
        saved.filter(
          (each) =>
            each !== metadata && relationsOf(metadata).some((relation) => means(relation.inverseEntityMetadata, each)),
        ),
      ]),
    );
  // With table inheritance the sorter takes a subclass for its base, whose relations it does not see.
  const bySubclass = parentsBy((target, each) => target === each || target.childEntityMetadatas.includes(each));
  const isExact = !hasCycle(bySubclass);
  const parents = isExact ? bySubclass : parentsBy((target, each) => target === each);
  saved.forEach(hook);
  return new Map(
    [...parents].map(([metadata, own]) => [
      metadata,
      {
        relationsWithJoinColumns: [...relationsOf(metadata), ...own.map(dependency)],
        inheritanceTree: isExact ? [] : undefined,
      },
    ]),
  );
}

/** The order in which one save writes its entities. */
export class WriteOrder implements SavePart {
  /** For each entity, what TypeORM's sorter is to be shown. */
  lists?: ReadonlyMap<EntityMetadata, Partial<Lists>>;
  private readonly saved = new Set<EntityMetadata>();

  include({ reached }: Graph): void {
    const { size } = this.saved;
    for (const { metadata, isPersisted } of reached.values()) if (isPersisted) this.saved.add(metadata);
    if (this.saved.size > size) this.lists = parentsFirst([...this.saved]);
  }
}
