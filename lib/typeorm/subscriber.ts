import type {
  EntityMetadata,
  EntitySubscriberInterface,
  InsertEvent,
  ObjectLiteral,
  QueryRunner,
  UpdateEvent,
} from 'typeorm';
import { refused } from '../engine/outcomes';
import type { Stamp } from '../guards/rows/policy';
import type { Call } from '../pipeline/call';
import { EntityStamps, type StampedColumn } from './entity-stamps';
import { lockConflict, SaveState } from './save-state';
import type { Source } from './source';

interface EntityEvent {
  readonly entity?: ObjectLiteral;
  readonly metadata: EntityMetadata;
  readonly queryRunner: QueryRunner;
}

/** Keeps entities in step with what the SQL guards write. It enforces nothing that they do not. */
export class GuardSubscriber implements EntitySubscriberInterface<ObjectLiteral> {
  private readonly stamps: EntityStamps;

  constructor(private readonly source: Source) {
    this.stamps = new EntityStamps(source);
  }

  beforeInsert(event: InsertEvent<ObjectLiteral>): Promise<void> | undefined {
    return this.show(event, (stamp, given, { rules }) => {
      // An upsert may end as an update, which leaves these as they are.
      if (rules.builtWrite === 'upsert' && ['keep', 'restore'].includes(stamp.onConflict ?? stamp.onUpdate))
        return false;
      return (
        stamp.onInsert === 'overwrite' ||
        given === undefined ||
        given === null ||
        (stamp.accepted?.includes(given) ?? false)
      );
    });
  }

  beforeUpdate({ entity, databaseEntity, metadata }: UpdateEvent<ObjectLiteral>): void {
    if (!entity || !databaseEntity || !metadata.versionColumn) return;
    const call = this.source.call();
    if (!call.settings.optimisticLock || call.rules.unguarded) return;
    const claimed = SaveState.of(call.rules)?.claim(metadata, entity) as number | undefined;
    if (claimed !== undefined && String(claimed) !== String(metadata.versionColumn.getEntityValue(databaseEntity))) {
      refused(call, lockConflict(metadata));
    }
  }

  afterUpdate(event: EntityEvent & { databaseEntity?: ObjectLiteral }): Promise<void> | undefined {
    // Without a loaded entity it is update(), whose argument is the caller's list of changes.
    return event.databaseEntity ? this.show(event, (stamp) => stamp.onUpdate === 'overwrite') : undefined;
  }

  afterSoftRemove(event: EntityEvent): Promise<void> | undefined {
    return this.afterUpdate(event);
  }

  afterRecover(event: EntityEvent): Promise<void> | undefined {
    return this.afterUpdate(event);
  }

  private show(
    { entity, metadata, queryRunner }: EntityEvent,
    isShown: (stamp: Stamp, given: unknown, call: Call) => boolean,
  ): Promise<void> | undefined {
    const { source } = this;
    const call = source.call();
    const { tenant, env, audit } = call.settings;
    if (!entity || call.rules.unguarded || !(tenant ?? env ?? audit)) return undefined;
    const apply = (stamped: readonly StampedColumn[]): undefined => {
      for (const { column, stamp } of stamped) {
        if (!isShown(stamp, column.getEntityValue(entity), call)) continue;
        const value = this.valueOf(stamp, call);
        const isText =
          typeof value === 'bigint' || (column.type === 'bigint' && value !== null && !source.driver.sharesConnection);
        column.setEntityValue(
          entity,
          source.dataSource.driver.prepareHydratedValue(isText ? `${value as bigint}` : value, column),
        );
      }
      return undefined;
    };
    const stamped = this.stamps.of(metadata, source.channelOf(queryRunner), call);
    return stamped instanceof Promise ? stamped.then(apply) : apply(stamped);
  }

  private valueOf(stamp: Stamp, call: Call): unknown {
    try {
      return stamp.value({ call, parameters: undefined });
    } catch (error) {
      return refused(call, error);
    }
  }
}
