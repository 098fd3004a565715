import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { Rules } from '../context/rules';
import { DataGuardError } from '../support/data-guard.error';

function keyOf(metadata: EntityMetadata, entity: ObjectLiteral): string {
  const ids = metadata.primaryColumns.map((column): unknown => column.getEntityValue(entity));
  return JSON.stringify([metadata.tablePath, ...ids.map((id) => (typeof id === 'object' ? id : `${id as string}`))]);
}

/** The versions that the entities of one `save()` claim to have. */
export class SaveState {
  private readonly versions = new Map<string, unknown>();

  static of(rules: Rules): SaveState | undefined {
    return rules.save as SaveState | undefined;
  }

  /** Returns the claim. An entity without a version makes none. */
  claim(metadata: EntityMetadata, entity: ObjectLiteral): unknown {
    const version: unknown = metadata.versionColumn?.getEntityValue(entity) ?? undefined;
    if (version !== undefined) this.versions.set(keyOf(metadata, entity), version);
    return version;
  }

  claimOf(metadata: EntityMetadata, id: ObjectLiteral): unknown {
    return this.versions.size > 0 ? this.versions.get(keyOf(metadata, id)) : undefined;
  }
}

export function lockConflict({ tableName }: EntityMetadata): DataGuardError {
  return new DataGuardError(
    'OPTIMISTIC_LOCK_CONFLICT',
    `A row of "${tableName}" has changed since it was loaded, so nothing was saved. Load it again and repeat the change.`,
  );
}
