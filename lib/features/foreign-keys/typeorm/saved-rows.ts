import type { DataSource, EntityMetadata, ObjectLiteral } from 'typeorm';
import type { TableName } from '../../../catalog/table';
import type { Call } from '../../../pipeline/call';
import { entitiesOf } from '../../../typeorm/entities/mapping';
import { hasNumberedKey, keyOf } from '../../../typeorm/entities/properties';
import { type SavePart, Saving } from '../../../typeorm/entities/saving';
import { filtersOn } from '../../row-filter/in-force';
import type { Tuple } from '../key-values';

/** The values in these columns of each row that the running `save()` may insert into a table. */
export type SavedRows = (table: TableName, columns: readonly string[]) => Tuple[];

export const savedRowsOf = (call: Call): SavedRows | undefined => Saving.of(call)?.part(NewRowsOfSave)?.rows;

/** The rows that one save inserts, for the check of foreign keys. */
export class NewRowsOfSave implements SavePart {
  readonly needsOutcome = false;
  /** Set where no order of writing can have each row in sight before another points at it. */
  readonly rows?: SavedRows;
  /** Only a custom policy can hide a row that has been inserted. */
  private readonly hasPolicies: boolean;
  private readonly inserted: { metadata: EntityMetadata; entity: ObjectLiteral }[] = [];
  /** The save has read these, and so will not insert them. */
  private readonly stored = new Set<string>();

  constructor(dataSource: DataSource, { graph: { reached }, call }: Saving) {
    this.hasPolicies = filtersOn(call).some(({ isCustom }) => isCustom);
    const planned = [...reached.values()].filter(({ mayBeInserted }) => mayBeInserted);
    const pointsAtItsTable = planned.some(({ metadata }) =>
      metadata.relations.some(
        (each) => each.isWithJoinColumn && each.inverseEntityMetadata.tablePath === metadata.tablePath,
      ),
    );
    if (reached.size < 2 || !(this.hasPolicies || pointsAtItsTable)) return;
    // An object's own number may not be the one that its row gets.
    const keyed = planned.filter(({ metadata }) => !hasNumberedKey(metadata));
    this.rows = (table, names) => {
      const own = entitiesOf(dataSource, table);
      const unread = keyed.filter(({ metadata, entity }) => !this.stored.has(keyOf(metadata, entity)));
      return [...unread, ...this.inserted].flatMap(({ metadata, entity }) => {
        if (!own.includes(metadata)) return [];
        const values = names.map((name): unknown => {
          const column = metadata.findColumnWithDatabaseName(name);
          return column && dataSource.driver.preparePersistentValue(column.getEntityValue(entity), column);
        });
        return values.every((value) => value !== undefined && value !== null) ? [values] : [];
      });
    };
  }

  noteRead(metadata: EntityMetadata, rows: readonly ObjectLiteral[]): void {
    for (const row of this.rows ? rows : []) this.stored.add(keyOf(metadata, row));
  }

  /** The values of an insert that has run, which have their generated ids long before the objects do. */
  noteInserted(metadata: EntityMetadata, values: readonly ObjectLiteral[]): void {
    if (this.hasPolicies) for (const entity of values) this.inserted.push({ metadata, entity });
  }
}
