import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { groupBy } from '../../../sql/lookups';
import type { Graph } from '../../../typeorm/entities/graph';
import { type ColumnMetadata, keyOf } from '../../../typeorm/entities/properties';
import type { SavePart } from '../../../typeorm/entities/saving';
import type { Source } from '../../../typeorm/source';
import { asViewer, isSameViewer, type Viewer, viewerOf } from './viewers';

/** For each entity that may have been shown NULL for a hidden value, whom it was loaded for. */
export class VeiledLoads extends WeakMap<ObjectLiteral, Viewer> {
  constructor() {
    super();
  }
}

/** The columns of one object that the save would set to NULL. */
interface Clearing {
  readonly viewer: Viewer;
  readonly stored: ObjectLiteral;
  readonly columns: readonly ColumnMetadata[];
}

/**
 * An entity that was loaded with NULL for a hidden value may be saved by code that sees the value, and TypeORM would
 * take that for a wish to clear it. So what the load could not see is left out of the comparison.
 */
export class HiddenValues implements SavePart {
  readonly needsOutcome = false;

  constructor(
    private readonly source: Source,
    private readonly graph: Graph,
  ) {}

  /** For the rows that TypeORM has read for the save. It returns a promise only if it has to read them again. */
  review(metadata: EntityMetadata, rows: readonly ObjectLiteral[], runner: QueryRunner): Promise<void> | undefined {
    const [loads, current] = [this.source.keep(VeiledLoads), viewerOf(this.source.call())];
    const byKey = new Map(rows.map((row) => [keyOf(metadata, row), row]));
    const clearings = [...this.graph.reached.values()].flatMap(({ metadata: own, entity }): Clearing[] => {
      const viewer = own === metadata ? loads.get(entity) : undefined;
      const stored = viewer && !isSameViewer(viewer, current) && byKey.get(keyOf(metadata, entity));
      if (!stored) return [];
      const isCleared = (column: ColumnMetadata): boolean =>
        !column.relationMetadata &&
        column.getEntityValue(entity) === null &&
        (column.getEntityValue(stored) ?? null) !== null;
      const columns = metadata.columns.filter(isCleared);
      return columns.length > 0 ? [{ viewer, stored, columns }] : [];
    });
    return clearings.length > 0 ? this.keepHidden(metadata, clearings, runner) : undefined;
  }

  private async keepHidden(metadata: EntityMetadata, all: readonly Clearing[], runner: QueryRunner): Promise<void> {
    for (const [viewer, clearings] of groupBy(all, (clearing) => clearing.viewer)) {
      const wanted = new Set([...metadata.primaryColumns, ...clearings.flatMap(({ columns }) => columns)]);
      const read = runner.manager
        .createQueryBuilder<ObjectLiteral>(metadata.target, 'data_guard_row')
        .select([...wanted].map(({ propertyPath }) => `data_guard_row.${propertyPath}`))
        .withDeleted()
        .whereInIds(clearings.map(({ stored }) => metadata.getEntityIdMap(stored)))
        .setOption('create-pojo')
        .callListeners(false)
        .cache(false);
      const seen = new Map((await asViewer(viewer, () => read.getMany())).map((row) => [keyOf(metadata, row), row]));
      for (const { stored, columns } of clearings)
        for (const column of columns)
          if ((column.getEntityValue(seen.get(keyOf(metadata, stored)) ?? {}) ?? null) === null)
            column.setEntityValue(stored, null);
    }
  }
}
