import type { DataSource, EntityMetadata, ObjectLiteral } from 'typeorm';
import type { SavedRows } from '../../features/isolation/foreign-keys/new-rows';
import type { Settings } from '../../options/schema';
import { DataGuardError } from '../../support/data-guard.error';
import type { Graph } from './graph';
import { type ColumnMetadata, keyOf } from './properties';

export function notFound({ tableName }: EntityMetadata): DataGuardError {
  return new DataGuardError(
    'REFERENCE_VIOLATION',
    `A relation names a row of "${tableName}" that the caller cannot see. Give the id of one of its own rows.`,
  );
}

const isNumbered = ({ isGenerated, generationStrategy }: ColumnMetadata): boolean =>
  isGenerated && generationStrategy !== 'uuid';

/** It has a number that the database gave, and nothing else. */
function isBareId({ columns, primaryColumns, relations }: EntityMetadata, entity: ObjectLiteral): boolean {
  const isGiven = (each: { getEntityValue(entity: ObjectLiteral): unknown }): boolean =>
    each.getEntityValue(entity) !== undefined;
  const others = [...columns.filter(({ isPrimary, isDiscriminator }) => !isPrimary && !isDiscriminator), ...relations];
  return primaryColumns.some(isNumbered) && primaryColumns.every(isGiven) && !others.some(isGiven);
}

/** The rows that one save inserts and names, for the check of foreign keys. */
export class NewRowsOfSave {
  /** Set where no order of writing can have each row in sight before another points at it. */
  readonly rows?: SavedRows;
  /** Only a custom policy can hide a row that has been inserted. */
  private readonly hasPolicies: boolean;
  private readonly pointedAt = new Set<string>();
  /** The members that a cascade may update but not insert, until the save has read them. */
  private readonly unread = new Map<string, EntityMetadata>();
  private readonly inserted: { metadata: EntityMetadata; entity: ObjectLiteral }[] = [];

  constructor({ driver }: DataSource, { reached }: Graph, { policies }: Settings) {
    this.hasPolicies = policies.length > 0;
    const planned = [...reached.values()].filter(({ mayBeInserted }) => mayBeInserted);
    for (const { metadata, entity, isArgument } of planned)
      if (!isArgument && isBareId(metadata, entity)) this.pointedAt.add(keyOf(metadata, entity));
    for (const { metadata, entity, isMember, mayBeUpdated, mayBeInserted } of reached.values())
      if (isMember && mayBeUpdated && !mayBeInserted && metadata.hasId(entity))
        this.unread.set(keyOf(metadata, entity), metadata);
    const pointsAtItsTable = planned.some(({ metadata }) =>
      metadata.relations.some(
        (each) => each.isWithJoinColumn && each.inverseEntityMetadata.tablePath === metadata.tablePath,
      ),
    );
    if (reached.size < 2 || !(this.hasPolicies || pointsAtItsTable)) return;
    // An object's own number may not be the one that its row gets.
    const keyed = planned.filter(({ metadata }) => !metadata.primaryColumns.some(isNumbered));
    this.rows = (table, names) =>
      [...keyed, ...this.inserted].flatMap(({ metadata, entity }) => {
        if (metadata.tableName.toLowerCase() !== table.toLowerCase()) return [];
        const values = names.map((name): unknown => {
          const column = metadata.findColumnWithDatabaseName(name);
          return column && driver.preparePersistentValue(column.getEntityValue(entity), column);
        });
        return values.every((value) => value !== undefined && value !== null) ? [values] : [];
      });
  }

  /** The entity of a member that was not found. TypeORM reads all that it will change before its first write. */
  get missing(): EntityMetadata | undefined {
    return this.unread.values().next().value;
  }

  noteRead(metadata: EntityMetadata, rows: readonly ObjectLiteral[]): void {
    for (const row of this.unread.size > 0 ? rows : []) this.unread.delete(keyOf(metadata, row));
  }

  /** A cascade takes `{ id }` for a new row if it does not find that one. */
  isOnlyPointedAt(metadata: EntityMetadata, values: ObjectLiteral): boolean {
    return this.pointedAt.size > 0 && this.pointedAt.has(keyOf(metadata, values));
  }

  /** The values of an insert that has run, which have their generated ids long before the objects do. */
  noteInserted(metadata: EntityMetadata, values: readonly ObjectLiteral[]): void {
    if (this.hasPolicies) for (const entity of values) this.inserted.push({ metadata, entity });
  }
}
