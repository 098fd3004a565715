import type {
  EntityMetadata,
  EntitySubscriberInterface,
  InsertEvent,
  ObjectLiteral,
  QueryRunner,
  UpdateEvent,
} from 'typeorm';
import type { Call } from '../../pipeline/call';
import { refused } from '../../pipeline/events';
import type { Source } from '../source';
import { stateOf } from '../state';
import { showValue } from './properties';
import type { StampedColumn } from './stamps';
import { lockConflict } from './versions';

interface EntityEvent {
  readonly entity?: ObjectLiteral;
  readonly metadata: EntityMetadata;
  readonly queryRunner: QueryRunner;
}

/** Keeps saved entities in step with what the SQL guards write. It enforces nothing that they do not. */
export class GuardSubscriber implements EntitySubscriberInterface<ObjectLiteral> {
  constructor(private readonly source: Source) {}

  beforeInsert(event: InsertEvent<ObjectLiteral>): Promise<void> | undefined {
    const call = this.source.call();
    const { entity } = event;
    // A builder announces the values of insert() and upsert(). They are the caller's, and may be used again.
    if (call.purpose.isBuiltWrite) {
      const values = stateOf(call).inserted;
      return values && this.withStamps(event, call, (stamped) => values.complete(entity, stamped, call));
    }
    return this.show(event, call, ({ column, stamp }) => {
      const given: unknown = column.getEntityValue(entity) ?? null;
      return stamp.onInsert === 'overwrite' || given === null || (stamp.accepted?.includes(given) ?? false);
    });
  }

  beforeUpdate({ entity, databaseEntity, metadata }: UpdateEvent<ObjectLiteral>): void {
    if (!entity || !databaseEntity || !metadata.versionColumn) return;
    const call = this.source.call();
    if (!call.settings.optimisticLock || call.rules.unguarded) return;
    const saving = stateOf(call).save;
    if (saving?.versions.claim(metadata, entity, databaseEntity) === false) refused(call, lockConflict(metadata));
  }

  afterUpdate(event: EntityEvent & { databaseEntity?: ObjectLiteral }): Promise<void> | undefined {
    // Without a loaded entity it is update(), whose argument is the caller's list of changes.
    if (!event.databaseEntity) return undefined;
    return this.show(event, this.source.call(), ({ stamp }) => stamp.onUpdate === 'overwrite');
  }

  afterSoftRemove(event: EntityEvent): Promise<void> | undefined {
    return this.afterUpdate(event);
  }

  afterRecover(event: EntityEvent): Promise<void> | undefined {
    return this.afterUpdate(event);
  }

  afterTransactionCommit({ queryRunner }: Pick<EntityEvent, 'queryRunner'>): void {
    this.source.uncommitted.end(queryRunner, false);
  }

  afterTransactionRollback({ queryRunner }: Pick<EntityEvent, 'queryRunner'>): void {
    this.source.uncommitted.end(queryRunner, true);
  }

  private show(
    event: EntityEvent,
    call: Call,
    isShown: (stamped: StampedColumn) => boolean,
  ): Promise<void> | undefined {
    const { entity } = event;
    if (!entity || Object.isFrozen(entity)) return undefined;
    return this.withStamps(event, call, (all) => {
      for (const stamped of all.filter(isShown))
        showValue(stamped.column, entity, this.source.stamps.valueOf(stamped, call));
    });
  }

  private withStamps(
    { metadata, queryRunner }: EntityEvent,
    call: Call,
    apply: (stamped: readonly StampedColumn[]) => void,
  ): Promise<void> | undefined {
    const { tenant, env, audit } = call.settings;
    if (call.rules.unguarded || !(tenant ?? env ?? audit)) return undefined;
    const stamped = this.source.stamps.of(metadata, this.source.channelOf(queryRunner), call);
    return stamped instanceof Promise ? stamped.then(apply) : void apply(stamped);
  }
}
