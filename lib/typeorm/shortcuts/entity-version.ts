import type { EntityMetadata } from 'typeorm';

let lastVersion = 0;

/**
 * All that TypeORM reads of an entity to name its table and its columns in SQL and in rows. Applications do change
 * metadata after start-up, and nothing tells of it, so each use compares the whole.
 */
class Snapshot {
  version = ++lastVersion;
  private readonly values: unknown[] = [];
  private at = 0;

  update(metadata: EntityMetadata): void {
    const { columns, primaryColumns, relations } = metadata;
    this.at = 0;
    this.see(metadata.tablePath);
    this.see(metadata.versionColumn);
    this.see(metadata.updateDateColumn);
    this.see(metadata.deleteDateColumn);
    this.see(columns.length);
    for (const column of columns) {
      this.see(column);
      this.see(column.databaseName);
      this.see(column.propertyName);
      this.see(column.propertyPath);
      this.see(column.isSelect);
      this.see(column.isVirtual);
      this.see(column.isVirtualProperty);
      this.see(column.type);
      this.see(column.precision);
    }
    this.see(primaryColumns.length);
    for (const column of primaryColumns) this.see(column);
    this.see(relations.length);
    for (const { propertyPath, joinColumns, inverseJoinColumns } of relations) {
      this.see(propertyPath);
      this.seeKeys(joinColumns);
      this.seeKeys(inverseJoinColumns);
    }
  }

  private seeKeys(keys: EntityMetadata['columns']): void {
    this.see(keys.length);
    for (const { databaseName, referencedColumn } of keys) {
      this.see(databaseName);
      this.see(referencedColumn?.propertyPath);
    }
  }

  private see(value: unknown): void {
    if (this.values[this.at] !== value) {
      this.values[this.at] = value;
      this.version = ++lastVersion;
    }
    this.at++;
  }
}

const snapshots = new WeakMap<EntityMetadata, Snapshot>();

/** A number that no other entity has, and that is new after each change of this one. */
export function versionOf(metadata: EntityMetadata): number {
  let snapshot = snapshots.get(metadata);
  if (!snapshot) snapshots.set(metadata, (snapshot = new Snapshot()));
  snapshot.update(metadata);
  return snapshot.version;
}
