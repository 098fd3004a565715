import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { Call } from '../../../pipeline/call';
import { keyOf } from '../../../typeorm/entities/properties';
import type { SavePart, Saving } from '../../../typeorm/entities/saving';
import { filtersOn } from '../in-force';
import { VeiledColumns } from '../veils/veils';

/** For each entity that may hold masks, the values of its columns as they were shown. */
const shown = new WeakMap<ObjectLiteral, { metadata: EntityMetadata; values: unknown[] }>();

export const mayBeVeiled = (call: Call): boolean => filtersOn(call).some((filter) => filter.mayHaveVeiled?.(call));

export function noteShown(entity: ObjectLiteral, metadata: EntityMetadata): void {
  const values = metadata.columns.map((column): unknown =>
    column.embeddedMetadata ? column.getEntityValue(entity) : entity[column.propertyName],
  );
  shown.set(entity, { metadata, values });
}

/**
 * By the time that an entity is saved, the stored value may be in sight, or have another mask. TypeORM would then take
 * the mask in the entity for a new value. So a mask that is still as it was shown is left out of the comparison.
 */
export class HiddenValues implements SavePart {
  readonly needsOutcome = true;

  constructor(private readonly saving: Saving) {}

  /** Called with the rows that TypeORM has read for the save. */
  review(metadata: EntityMetadata, rows: readonly ObjectLiteral[]): void {
    const { graph, call } = this.saving;
    const veiled = call.runtime.keep(VeiledColumns);
    const byKey = new Map(rows.map((row) => [keyOf(metadata, row), row]));
    for (const { metadata: own, entity } of graph.reached.values()) {
      const earlier = own.tablePath === metadata.tablePath ? shown.get(entity) : undefined;
      const stored = earlier && byKey.get(keyOf(metadata, entity));
      if (!stored) continue;
      for (const [at, column] of earlier.metadata.columns.entries()) {
        const value = earlier.values[at];
        const mayBeMask = value === null || (typeof value === 'string' && value.includes('*'));
        if (!mayBeMask || !veiled.has(metadata.tableName, column.databaseName)) continue;
        if (column.getEntityValue(entity) === value) column.setEntityValue(stored, value);
        else earlier.values[at] = undefined;
      }
    }
  }

  /** The save has read the defaults of new rows back. */
  succeeded(): void {
    const { graph, call } = this.saving;
    if (!mayBeVeiled(call)) return;
    for (const { metadata, entity, isPersisted } of graph.reached.values())
      if (isPersisted) noteShown(entity, metadata);
  }
}
