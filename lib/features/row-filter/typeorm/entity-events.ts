import type { EntityMetadata, EntitySubscriberInterface, InsertEvent, ObjectLiteral, QueryRunner, UpdateEvent } from 'typeorm';
import { currentContext } from '../../../context/frames';
import type { Call } from '../../../pipeline/call';
import { letPass, refused } from '../../../pipeline/events';
import { showValue } from '../../../typeorm/entities/properties';
import type { Source } from '../../../typeorm/source';
import { stateOf } from '../../../typeorm/state';
import { ReadBack } from '../../audit/typeorm/read-back';
import { lockConflict } from '../../optimistic-lock/typeorm/versions';
import type { StampedColumn } from './stamps';

interface EntityEvent {
  readonly entity?: ObjectLiteral;
  readonly databaseEntity?: ObjectLiteral;
  readonly metadata: EntityMetadata;
  readonly queryRunner: QueryRunner;
}

/** Keeps saved entities in step with what the SQL guards write. It enforces nothing that they do not. */
export class GuardSubscriber implements EntitySubscriberInterface<ObjectLiteral> {
  constructor(private readonly source: Source) {}

  beforeInsert(event: InsertEvent<ObjectLiteral>): Promise<void> | undefined {
    const call = this.call();
    const { entity } = event;
    // A builder announces the values of insert() and upsert(). They are the caller's, and may be used again.
    if (call.purpose.isBuiltWrite) {
      const values = stateOf(call).inserted;
      if (!values) return undefined;
      // A wait here would let later statements pass the INSERT, which is itself checked against a current catalog.
      const known = this.source.stamps.asLastRead(event.metadata, this.source.channelOf(event.queryRunner), call);
      return this.withStamps(event, call, (stamped) => values.complete(entity, stamped, call), known);
    }
    return this.show(event, call, ({ column, stamp }) => {
      const given: unknown = column.getEntityValue(entity) ?? null;
      return stamp.onInsert === 'overwrite' || given === null || (stamp.accepted?.includes(given) ?? false);
    });
  }

  afterInsert(event: InsertEvent<ObjectLiteral>): Promise<void> | undefined {
    const call = this.call();
    return call.purpose.isBuiltWrite ? undefined : this.readBack(event, call, () => true);
  }

  beforeUpdate({ entity, databaseEntity, metadata }: UpdateEvent<ObjectLiteral>): void {
    if (!entity || !databaseEntity || !metadata.versionColumn) return;
    const call = this.call();
    const { optimisticLock, observed } = call.settings;
    if (!(optimisticLock ?? observed?.optimisticLock) || call.rules.unguarded) return;
    if (stateOf(call).save?.versions.claim(metadata, entity, databaseEntity) !== false) return;
    if (optimisticLock) refused(call, lockConflict(metadata));
    letPass(call, lockConflict(metadata), [metadata.tableName]);
  }

  afterUpdate(event: EntityEvent): Promise<void> | undefined {
    // Without a loaded entity it is update(), whose argument is the caller's list of changes.
    if (!event.databaseEntity) return undefined;
    const call = this.call();
    const isWritten = ({ stamp }: StampedColumn): boolean => stamp.onUpdate === 'overwrite';
    const steps = [
      this.show(event, call, isWritten),
      this.readBack(event, call, isWritten),
      this.showKept(event, call),
    ];
    const waits = steps.filter((step) => step !== undefined);
    return waits.length > 1 ? Promise.all(waits).then(() => undefined) : waits[0];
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

  /** Listeners have a time of their own, but the entity must get that of its row. */
  private call(): Call {
    const context = currentContext();
    const { who, rules, purpose } = context;
    const now = stateOf(context).eventTime;
    return this.source.call(now ? { who, rules, purpose: Object.assign({}, purpose, { now }) } : context);
  }

  private show(
    event: EntityEvent,
    call: Call,
    isShown: (stamped: StampedColumn) => boolean,
  ): Promise<void> | undefined {
    const { entity } = event;
    if (!entity || Object.isFrozen(entity)) return undefined;
    return this.withStamps(event, call, (all) => {
      for (const stamped of all.filter((each) => !each.stamp.sql && isShown(each)))
        showValue(stamped.column, entity, this.source.stamps.valueOf(stamped, call));
    });
  }

  /** The row has kept these columns, whatever the entity gave for them. */
  private showKept(event: EntityEvent, call: Call): Promise<void> | undefined {
    const { entity, databaseEntity = {} } = event;
    if (!call.settings.audit?.keepCreated || !entity || Object.isFrozen(entity)) return undefined;
    return this.withStamps(event, call, (all) => {
      for (const { column } of all.filter(({ stamp }) => stamp.onUpdate === 'restore')) {
        const stored: unknown = column.getEntityValue(databaseEntity);
        if (column.getEntityValue(entity) !== undefined) showValue(column, entity, stored);
      }
    });
  }

  private readBack(
    event: EntityEvent,
    call: Call,
    isWritten: (stamped: StampedColumn) => boolean,
  ): Promise<void> | undefined {
    const { entity, metadata, queryRunner } = event;
    const saving = stateOf(call).save;
    if (
      call.settings.audit?.clock !== 'database' ||
      !saving ||
      !entity ||
      Object.isFrozen(entity) ||
      !metadata.hasId(entity)
    )
      return undefined;
    return this.withStamps(event, call, (all) => {
      const columns = all.filter((each) => each.stamp.sql && isWritten(each)).map(({ column }) => column);
      return columns.length > 0
        ? (saving.readBack ??= new ReadBack()).add(queryRunner, metadata, columns, entity)
        : undefined;
    });
  }

  private withStamps(
    { metadata, queryRunner }: EntityEvent,
    call: Call,
    apply: (stamped: readonly StampedColumn[]) => Promise<void> | void,
    known?: StampedColumn[],
  ): Promise<void> | undefined {
    const { tenant, env, audit } = call.settings;
    if (call.rules.unguarded || !(tenant ?? env ?? audit)) return undefined;
    const stamped = known ?? this.source.stamps.of(metadata, this.source.channelOf(queryRunner), call);
    return stamped instanceof Promise ? stamped.then(apply) : (apply(stamped) ?? undefined);
  }
}
