import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import type { Graph } from '../../../typeorm/entities/graph';
import { isObject, keyOf, type RelationMetadata, replaceRelated } from '../../../typeorm/entities/properties';
import type { SavePart } from '../../../typeorm/entities/saving';
import { channelOf, type Source } from '../../../typeorm/source';
import { EntityStamps } from './stamps';
import { asViewer, isSameViewer, type Viewer, viewerOf, Viewers } from './viewers';

/** A relation of one object from which the save would take a row out. */
interface Unlinking {
  readonly entity: ObjectLiteral;
  /** The row as the save has read it, with the ids of its relations. */
  readonly stored: ObjectLiteral;
}

const rowsIn = (value: unknown): ObjectLiteral[] => [value].flat().filter(isObject);

function wouldUnlink(relation: RelationMetadata, { entity, stored }: Unlinking): boolean {
  const given: unknown = relation.getEntityValue(entity);
  const linked = rowsIn(relation.getEntityValue(stored));
  if (given === undefined || linked.length === 0) return false;
  if (relation.isManyToOne || relation.isOneToOne) return given === null;
  const kept = new Set(rowsIn(given).map((row) => keyOf(relation.inverseEntityMetadata, row)));
  return linked.some((row) => !kept.has(keyOf(relation.inverseEntityMetadata, row)));
}

/**
 * A relation whose row is hidden loads as null, or as a shorter list, and TypeORM would take that for a wish to unlink
 * it. So what the save cannot see, or the load could not, is left out of the comparison.
 */
export class HiddenLinks implements SavePart {
  private readonly setAside: { entity: ObjectLiteral; relation: RelationMetadata; value: unknown }[] = [];

  constructor(
    private readonly source: Source,
    private readonly graph: Graph,
  ) {}

  /** Whether any object has a relation that the save could unlink. */
  get needsOutcome(): boolean {
    for (const { metadata, entity, isPersisted } of this.graph.reached.values())
      if (isPersisted && metadata.relations.some((relation) => relation.getEntityValue(entity) !== undefined))
        return true;
    return this.setAside.length > 0;
  }

  /** No cascade must reach what the guard has put in a relation. */
  include({ references }: Graph): void {
    for (const { entity, relation } of references) this.hide(relation, entity);
  }

  /** Called with the rows that TypeORM has read for the save, before it compares them with the objects. */
  async review(metadata: EntityMetadata, rows: readonly ObjectLiteral[], runner: QueryRunner): Promise<void> {
    const current = viewerOf(this.source.call());
    const byKey = new Map(rows.map((row) => [keyOf(metadata, row), row]));
    const saved = [...this.graph.reached.values()].flatMap(({ metadata: own, entity, isPersisted }) => {
      const stored = isPersisted && own === metadata && byKey.get(keyOf(metadata, entity));
      return stored ? { entity, stored } : [];
    });
    for (const relation of metadata.relations) {
      const byViewer = new Map<Viewer, Unlinking[]>();
      for (const unlinking of saved.filter((each) => wouldUnlink(relation, each))) {
        const earlier = this.source
          .keep(Viewers)
          .of(unlinking.entity)
          .filter((viewer) => !isSameViewer(viewer, current));
        // The ids of the other kinds were read from the related table, and so through the filters.
        for (const viewer of current && relation.isWithJoinColumn ? [current, ...earlier] : earlier) {
          if (!byViewer.has(viewer)) byViewer.set(viewer, []);
          byViewer.get(viewer)?.push(unlinking);
        }
      }
      for (const [viewer, unlinkings] of byViewer)
        await asViewer(viewer, () => this.keepHidden(metadata, relation, unlinkings, runner));
    }
  }

  putBack(): void {
    for (const { entity, relation, value } of this.setAside)
      if (relation.getEntityValue(entity) === undefined) replaceRelated(relation, entity, value);
  }

  private hide(relation: RelationMetadata, entity: ObjectLiteral): void {
    const value: unknown = relation.getEntityValue(entity);
    if (value === undefined) return;
    this.setAside.push({ entity, relation, value });
    replaceRelated(relation, entity, undefined);
  }

  private async keepHidden(
    metadata: EntityMetadata,
    relation: RelationMetadata,
    unlinkings: readonly Unlinking[],
    runner: QueryRunner,
  ): Promise<void> {
    const { source } = this;
    const inverse = relation.inverseEntityMetadata;
    if (!(await source.keep(EntityStamps).isFiltered(inverse, channelOf(runner), source.call()))) return;
    const ids = (alias: string, { primaryColumns }: EntityMetadata): string[] =>
      primaryColumns.map((column) => `${alias}.${column.propertyPath}`);
    const owners = await runner.manager
      .createQueryBuilder<ObjectLiteral>(metadata.target, 'data_guard_owner')
      .withDeleted()
      .leftJoin(`data_guard_owner.${relation.propertyPath}`, 'data_guard_related')
      .select([...ids('data_guard_owner', metadata), ...ids('data_guard_related', inverse)])
      .whereInIds(unlinkings.map(({ stored }) => metadata.getEntityIdMap(stored)))
      .setOption('create-pojo')
      .callListeners(false)
      .cache(false)
      .getMany();
    const seen = new Map(owners.map((owner) => [keyOf(metadata, owner), rowsIn(relation.getEntityValue(owner))]));
    for (const { entity, stored } of unlinkings) {
      const visible = seen.get(keyOf(metadata, stored)) ?? [];
      if (relation.isManyToOne || relation.isOneToOne) {
        if (visible.length === 0) this.hide(relation, entity);
        continue;
      }
      const known = new Set([...visible, ...rowsIn(relation.getEntityValue(entity))].map((row) => keyOf(inverse, row)));
      const linked = rowsIn(relation.getEntityValue(stored));
      replaceRelated(
        relation,
        stored,
        linked.filter((row) => known.has(keyOf(inverse, row))),
      );
    }
  }
}
