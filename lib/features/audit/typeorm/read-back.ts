import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { type ColumnMetadata, keyOf } from '../../../typeorm/entities/properties';
import type { SavePart } from '../../../typeorm/entities/saving';
import { withState } from '../../../typeorm/state';

const IDS_PER_READ = 500;

interface Batch {
  readonly entities: ObjectLiteral[];
  readonly done: Promise<void>;
}

async function read(
  runner: QueryRunner,
  metadata: EntityMetadata,
  columns: readonly ColumnMetadata[],
  entities: readonly ObjectLiteral[],
): Promise<void> {
  const selected = [...metadata.primaryColumns, ...columns].map(({ propertyPath }) => `saved.${propertyPath}`);
  for (let at = 0; at < entities.length; at += IDS_PER_READ) {
    const some = entities.slice(at, at + IDS_PER_READ);
    const builder = runner.manager
      .createQueryBuilder(metadata.target, 'saved')
      .select(selected)
      .withDeleted()
      .cache(false);
    const rows = await builder
      .whereInIds(some.map((entity) => metadata.getEntityIdMap(entity)))
      .setOption('create-pojo')
      .getMany();
    const byKey = new Map(rows.map((row) => [keyOf(metadata, row), row]));
    for (const entity of some) {
      const row = byKey.get(keyOf(metadata, entity));
      for (const column of row ? columns : [])
        column.setEntityValue(entity, column.getEntityValue(row as ObjectLiteral));
    }
  }
}

/** Shows saved entities what the database has computed for them. TypeORM announces them in one go, so one read serves. */
export class ReadBack implements SavePart {
  readonly needsOutcome = false;
  private readonly batches = new Map<string, Batch>();

  add(
    runner: QueryRunner,
    metadata: EntityMetadata,
    columns: readonly ColumnMetadata[],
    entity: ObjectLiteral,
  ): Promise<void> {
    const key = [metadata.name, ...columns.map(({ propertyPath }) => propertyPath)].join();
    const entities: ObjectLiteral[] = [];
    const start = (): Promise<void> => {
      this.batches.delete(key);
      return withState({ origin: 'persistence', save: undefined }, () => read(runner, metadata, columns, entities));
    };
    const batch = this.batches.get(key) ?? { entities, done: Promise.resolve().then(start) };
    this.batches.set(key, batch);
    batch.entities.push(entity);
    return batch.done;
  }
}
