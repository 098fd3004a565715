import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { entityOf } from '../../../typeorm/builders/internals';
import { identifiers, savingOf, valuesOf } from '../../../typeorm/builders/write';
import { keyOf } from '../../../typeorm/entities/properties';
import type { SavePart } from '../../../typeorm/entities/saving';
import type { BuiltWrite, RunWrite } from '../../../typeorm/hooks';

/** The rows that one save has inserted. */
export class NewRows implements SavePart {
  readonly needsOutcome = false;
  private readonly keys = new Set<string>();

  add(metadata: EntityMetadata, row: ObjectLiteral): void {
    this.keys.add(keyOf(metadata, row));
  }

  has(metadata: EntityMetadata, row: ObjectLiteral): boolean {
    return this.keys.size > 0 && this.keys.has(keyOf(metadata, row));
  }
}

/** TypeORM inserts a row whose parent is new too without the link, and sets that afterwards. Both steps create the row. */
export function completingInserts(write: BuiltWrite, run: RunWrite): RunWrite {
  const { builder } = write;
  const [newRows, metadata] = [savingOf(write)?.part(NewRows), entityOf(builder)];
  const { queryType, callListeners, whereEntities } = builder.expressionMap;
  if (!newRows || !metadata || callListeners) return run;
  if (queryType === 'insert') {
    // The values have their generated ids once the insert has run.
    return () =>
      run().then((result) => {
        for (const row of valuesOf(builder)) newRows.add(metadata, row);
        return result;
      });
  }
  const id = whereEntities.at(0) ?? identifiers.get(builder);
  if (queryType === 'update' && id && newRows.has(metadata, id))
    write.rules = { ...write.rules, completesInsert: true };
  return run;
}
