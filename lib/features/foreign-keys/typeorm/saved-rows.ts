import type { DataSource, EntityMetadata, ObjectLiteral } from 'typeorm';
import type { Settings } from '../../../options/schema';
import type { Graph } from '../../../typeorm/entities/graph';
import { entitiesOf } from '../../../typeorm/entities/mapping';
import { hasNumberedKey } from '../../../typeorm/entities/properties';
import type { SavedRows } from '../new-rows';

/** The rows that one save inserts, for the check of foreign keys. */
export class NewRowsOfSave {
  /** Set where no order of writing can have each row in sight before another points at it. */
  readonly rows?: SavedRows;
  /** Only a custom policy can hide a row that has been inserted. */
  private readonly hasPolicies: boolean;
  private readonly inserted: { metadata: EntityMetadata; entity: ObjectLiteral }[] = [];

  constructor(dataSource: DataSource, { reached }: Graph, { policies }: Settings) {
    this.hasPolicies = policies.length > 0;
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
      return [...keyed, ...this.inserted].flatMap(({ metadata, entity }) => {
        if (!own.includes(metadata)) return [];
        const values = names.map((name): unknown => {
          const column = metadata.findColumnWithDatabaseName(name);
          return column && dataSource.driver.preparePersistentValue(column.getEntityValue(entity), column);
        });
        return values.every((value) => value !== undefined && value !== null) ? [values] : [];
      });
    };
  }

  /** The values of an insert that has run, which have their generated ids long before the objects do. */
  noteInserted(metadata: EntityMetadata, values: readonly ObjectLiteral[]): void {
    if (this.hasPolicies) for (const entity of values) this.inserted.push({ metadata, entity });
  }
}
