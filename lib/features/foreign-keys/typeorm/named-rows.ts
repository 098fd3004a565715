import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { Call } from '../../../pipeline/call';
import { refused } from '../../../pipeline/events';
import { DataGuardError } from '../../../support/data-guard.error';
import type { Graph, Reached } from '../../../typeorm/entities/graph';
import { hasNumberedKey, keyOf, type RelationMetadata } from '../../../typeorm/entities/properties';
import type { SavePart } from '../../../typeorm/entities/saving';
import type { Source } from '../../../typeorm/source';
import { Viewers } from '../../row-filter/typeorm/viewers';

export function notFound({ tableName }: EntityMetadata): DataGuardError {
  return new DataGuardError(
    'REFERENCE_VIOLATION',
    `A relation names a row of "${tableName}" that was not found among the caller's. Give the id of one of its own ` +
      'rows. To move a row, link it to its new parent without unlinking it first.',
  );
}

function hasOnlyId({ metadata: { columns, relations }, entity }: Reached): boolean {
  const others = [...columns.filter(({ isPrimary, isDiscriminator }) => !isPrimary && !isDiscriminator), ...relations];
  return others.every((each) => each.getEntityValue(entity) === undefined);
}

/** The rows that the relations of one save name, and that must exist already. */
export class NamedRows implements SavePart {
  private readonly notNew = new Set<string>();
  /** The members that a cascade may update but not insert, until the save has read them. */
  private readonly unread = new Map<string, EntityMetadata>();
  private readonly members = new Map<string, RelationMetadata[]>();

  constructor(private readonly source: Source) {}

  include({ reached }: Graph): void {
    for (const each of reached.values()) {
      const { metadata, entity, isArgument, memberOf, mayBeInserted, mayBeUpdated } = each;
      if ((isArgument && memberOf.length === 0) || !metadata.hasId(entity)) continue;
      const key = keyOf(metadata, entity);
      this.members.set(key, [...(this.members.get(key) ?? []), ...memberOf]);
      if (memberOf.length > 0 && mayBeUpdated && !mayBeInserted) this.unread.set(key, metadata);
      const isKnownRow = hasOnlyId(each) || this.source.keep(Viewers).of(entity).length > 0;
      if (mayBeInserted && !isArgument && hasNumberedKey(metadata) && isKnownRow) this.notNew.add(key);
    }
  }

  get needsOutcome(): boolean {
    return this.unread.size > 0;
  }

  /** With nothing to write, no statement has met a missing member. */
  succeeded(): void {
    this.refuseMissing(this.source.call());
  }

  /** TypeORM reads all that it will change before its first write. */
  refuseMissing(call: Call): void {
    for (const metadata of this.unread.values()) refused(call, notFound(metadata));
  }

  noteRead(metadata: EntityMetadata, rows: readonly ObjectLiteral[]): void {
    for (const row of this.unread.size > 0 ? rows : []) this.unread.delete(keyOf(metadata, row));
  }

  /** A cascade takes an object for a new row if it does not find it, and PostgreSQL gives that another number. */
  isNotNew(metadata: EntityMetadata, values: ObjectLiteral): boolean {
    return this.notNew.size > 0 && this.notNew.has(keyOf(metadata, values));
  }

  /** Whether the save gives the row a parent in this relation of the row's own. */
  isLinked(metadata: EntityMetadata, id: ObjectLiteral, { propertyPath }: RelationMetadata): boolean {
    return (
      this.members.get(keyOf(metadata, id))?.some((each) => each.inverseRelation?.propertyPath === propertyPath) ??
      false
    );
  }
}
