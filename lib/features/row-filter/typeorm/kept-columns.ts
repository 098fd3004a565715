import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { Call } from '../../../pipeline/call';
import type { Graph } from '../../../typeorm/entities/graph';
import { type ColumnMetadata, keyOf } from '../../../typeorm/entities/properties';
import type { SavePart } from '../../../typeorm/entities/saving';
import { filtersOn } from '../in-force';
import { isolationColumnsOf } from './isolation-columns';

/** Those of the entity's columns that a guard goes by, and that TypeORM would show as NULL after a save without them. */
function nullableGuardColumnsOf({ columns }: EntityMetadata, call: Call): ColumnMetadata[] {
  const nullable = columns.filter(({ isNullable, isVirtual }) => isNullable && !isVirtual);
  const names: string[] = [];
  for (const filter of filtersOn(call))
    for (const name of filter.keptColumns?.(call) ?? []) names.push(name.toLowerCase());
  const isolating = isolationColumnsOf(nullable, call);
  if (names.length === 0) return isolating;
  return nullable.filter((column) => isolating.includes(column) || names.includes(column.databaseName.toLowerCase()));
}

interface Omission {
  readonly entity: ObjectLiteral;
  readonly columns: readonly ColumnMetadata[];
  stored?: ObjectLiteral;
}

/**
 * After a save of part of a row, TypeORM shows NULL for each nullable column that was left out. Saved again, the entity
 * would lose its tenant, its department or its creator. So those get what the row has.
 */
export class KeptColumns implements SavePart {
  private readonly columns = new Map<EntityMetadata, readonly ColumnMetadata[]>();
  private readonly byRow = new Map<string, Omission[]>();
  /** Without listeners, new entities are not shown what the guard fills in. */
  private readonly unstamped: Omission[] = [];

  constructor(private readonly call: Call) {}

  get needsOutcome(): boolean {
    return this.byRow.size + this.unstamped.length > 0;
  }

  include({ reached, options }: Graph): void {
    for (const { metadata, entity, isPersisted } of this.call.rules.unguarded ? [] : reached.values()) {
      const all = this.columns.get(metadata) ?? nullableGuardColumnsOf(metadata, this.call);
      this.columns.set(metadata, all);
      const columns = isPersisted ? all.filter((column) => column.getEntityValue(entity) === undefined) : [];
      if (columns.length === 0) continue;
      const omission = { entity, columns };
      if (options?.listeners === false) this.unstamped.push(omission);
      const key = metadata.hasId(entity) && keyOf(metadata, entity);
      if (key) this.byRow.set(key, [...(this.byRow.get(key) ?? []), omission]);
    }
  }

  noteRead(metadata: EntityMetadata, rows: readonly ObjectLiteral[]): void {
    for (const row of this.byRow.size > 0 ? rows : [])
      for (const omission of this.byRow.get(keyOf(metadata, row)) ?? []) omission.stored = row;
  }

  putBack(): void {
    const read = [...this.byRow.values()].flat().filter(({ stored }) => stored);
    for (const { entity, columns, stored } of [...read, ...this.unstamped])
      for (const column of columns.filter((each) => each.getEntityValue(entity) === null))
        column.setEntityValue(entity, stored && column.getEntityValue(stored));
  }
}
