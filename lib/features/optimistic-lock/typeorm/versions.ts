import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { DataGuardError } from '../../../support/data-guard.error';
import type { Graph, Persistence } from '../../../typeorm/entities/graph';
import { keyOf, rowKey } from '../../../typeorm/entities/properties';
import type { SavePart } from '../../../typeorm/entities/saving';

type Version = number | string | bigint;

export function lockConflict({ tableName }: EntityMetadata): DataGuardError {
  return new DataGuardError(
    'OPTIMISTIC_LOCK_CONFLICT',
    `A row of "${tableName}" has changed since it was loaded, so nothing was saved. Load it again and repeat the change.`,
  );
}

const isCount = (version: unknown): version is Version =>
  typeof version !== 'object' && /^-?\d+$/.test(`${version as string}`);

/** In the type that it had: a bigint column gives text. */
function raised(version: unknown, by: bigint): unknown {
  if (by === 0n || !isCount(version)) return version;
  const sum = BigInt(version) + by;
  return typeof version === 'number' ? Number(sum) : typeof version === 'string' ? String(sum) : sum;
}

const depthOf = (runner: QueryRunner): number => (runner as unknown as { transactionDepth: number }).transactionDepth;

/** What to undo in the caller's objects if a transaction of the caller's, or one nested in it, is rolled back. */
export class Uncommitted {
  /** A list for each depth. */
  private readonly byRunner = new WeakMap<QueryRunner, (() => void)[][]>();

  add(runner: QueryRunner, undo: () => void): void {
    const levels = this.byRunner.get(runner) ?? [];
    (levels[depthOf(runner)] ??= []).push(undo);
    this.byRunner.set(runner, levels);
  }

  /** Called once the runner has left a transaction. */
  end(runner: QueryRunner, isRolledBack: boolean): void {
    const depth = depthOf(runner);
    const ended =
      this.byRunner
        .get(runner)
        ?.splice(depth + 1)
        .flat() ?? [];
    if (isRolledBack) for (const undo of ended.reverse()) undo();
    else if (depth > 0) for (const undo of ended) this.add(runner, undo);
  }
}

/** The ids with which each versioned entity of one data source was loaded. */
export class LoadedIds extends WeakMap<ObjectLiteral, readonly unknown[]> {
  constructor() {
    super();
  }

  /** Whether it still stands for the row that it was loaded from. One that was given another id is a copy. */
  holdFor(metadata: EntityMetadata, entity: ObjectLiteral): boolean {
    const ids = this.get(entity);
    return ids !== undefined && rowKey(metadata, ids) === keyOf(metadata, entity);
  }
}

/** The versions of the rows that one `save()` reaches: what its objects claim, and how far it has raised each. */
export class Versions implements SavePart {
  /** As the call found them. TypeORM changes them between one chunk and the next. */
  private readonly given = new Map<ObjectLiteral, { metadata: EntityMetadata; key: string; version: unknown }>();
  private readonly claims = new Map<string, unknown>();
  private readonly raises = new Map<string, bigint>();
  private readonly lastWrites = new Map<string, Promise<unknown>>();
  private readonly loadedRows = new Set<string>();

  constructor(
    private readonly graph: Graph,
    private readonly loaded: LoadedIds,
    private readonly uncommitted: Uncommitted,
  ) {}

  include({ reached, options }: Graph): void {
    for (const { metadata, entity, isPersisted, mayBeUpdated } of reached.values()) {
      // An entity without a version claims none.
      const version: unknown = metadata.versionColumn?.getEntityValue(entity) ?? undefined;
      if (version === undefined) continue;
      const key = keyOf(metadata, entity);
      this.given.set(entity, { metadata, key, version });
      if (isPersisted && this.loaded.holdFor(metadata, entity)) this.loadedRows.add(key);
      // Then no subscriber is told which objects TypeORM takes.
      if (options?.listeners === false && mayBeUpdated && !this.claims.has(key)) this.claims.set(key, version);
    }
  }

  get needsOutcome(): boolean {
    return this.given.size > 0;
  }

  succeeded(persistence: Persistence, outer: QueryRunner | undefined): void {
    this.settle((undo) => outer && this.uncommitted.add(outer, undo));
    for (const { entity, isPersisted } of persistence === 'remove' ? this.graph.reached.values() : [])
      if (isPersisted) this.loaded.delete(entity);
  }

  undone(): void {
    this.settle((undo) => undo());
  }

  /** Whether the entity's claim fits the row as the save has read it. The UPDATE then tests it once more. */
  claim(metadata: EntityMetadata, entity: ObjectLiteral, stored: ObjectLiteral): boolean {
    const version = this.given.get(entity)?.version;
    if (version === undefined) return true;
    this.claims.set(keyOf(metadata, stored), version);
    return `${version as string}` === String(metadata.versionColumn?.getEntityValue(stored));
  }

  /** Notes an UPDATE of the row, and returns the version that it must find there, if one is claimed. */
  update(metadata: EntityMetadata, id: ObjectLiteral, written: unknown): unknown {
    const key = keyOf(metadata, id);
    const [claimed, raise] = [this.claims.get(key), this.raises.get(key) ?? 0n];
    const isSet = isCount(written) && isCount(claimed);
    this.raises.set(key, isSet ? BigInt(written) - BigInt(claimed) : raise + 1n);
    return raised(claimed, raise);
  }

  /** TypeORM may start two updates of one row at once, and each expects the version that the one before it leaves. */
  inOrder<T>(metadata: EntityMetadata, id: ObjectLiteral, write: () => Promise<T>): Promise<T> {
    const key = keyOf(metadata, id);
    const writing = this.lastWrites.get(key)?.then(write) ?? write();
    this.lastWrites.set(key, writing);
    return writing;
  }

  /** An insert of a row that was loaded means that someone has deleted it since. */
  wasLoaded(metadata: EntityMetadata, values: ObjectLiteral): boolean {
    return this.loadedRows.size > 0 && this.loadedRows.has(keyOf(metadata, values));
  }

  /** Shows each object the raises of its row, which TypeORM does only for some. `note` is given the ways to undo that. */
  private settle(note: (undo: () => void) => void): void {
    for (const [entity, { metadata, key, version }] of this.given) {
      const raise = this.raises.get(key);
      if (raise === undefined || !isCount(version) || Object.isFrozen(entity)) continue;
      metadata.versionColumn?.setEntityValue(entity, raised(version, raise));
      note(undoing(metadata, new WeakRef(entity), version));
    }
  }
}

/** A long transaction must not keep every object that it has saved. */
function undoing({ versionColumn }: EntityMetadata, held: WeakRef<ObjectLiteral>, version: Version): () => void {
  return () => {
    const entity = held.deref();
    if (entity && !Object.isFrozen(entity)) versionColumn?.setEntityValue(entity, version);
  };
}
