import type {
  EntityMetadata,
  EntitySubscriberInterface,
  InsertEvent,
  ObjectLiteral,
  QueryRunner,
  UpdateEvent,
} from 'typeorm';
import type { Catalog } from '../catalog/catalog';
import { refused } from '../engine/dispatcher';
import type { Stamp } from '../guards/rows/policy';
import { Protection } from '../guards/rows/protection';
import { type Call, contextOf } from '../pipeline/call';
import { CatalogMiss } from '../pipeline/planner';
import { lockConflict, SaveState } from './save-state';
import type { Source } from './source';

interface EntityEvent {
  readonly entity?: ObjectLiteral;
  readonly metadata: EntityMetadata;
  readonly queryRunner: QueryRunner;
}

/** Keeps entities in step with what the SQL guards write. It enforces nothing that they do not. */
export class GuardSubscriber implements EntitySubscriberInterface<ObjectLiteral> {
  constructor(private readonly source: Source) {}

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
    event: EntityEvent,
    isShown: (stamp: Stamp, given: unknown, call: Call) => boolean,
  ): Promise<void> | undefined {
    const { entity, metadata, queryRunner } = event;
    const { source } = this;
    const call = source.call();
    const { tenant, env, audit, tableNames } = call.settings;
    if (!entity || call.rules.unguarded || !(tenant ?? env ?? audit)) return undefined;
    const physical =
      tableNames && Object.hasOwn(tableNames, metadata.tableName)
        ? tableNames[metadata.tableName](contextOf(call))
        : undefined;
    const names = [
      ...(source.driver.sharesConnection ? [] : metadata.tablePath.split('.').slice(0, -1)),
      physical ?? metadata.tableName,
    ];
    const path = names.map((text) => ({ text: String(text), quoted: true }));
    const named: Call = physical ? { ...call, logicalNames: new Map([[physical, metadata.tableName]]) } : call;

    const apply = (catalog: Catalog): undefined => {
      const table = catalog.find(path);
      // The scope writes nothing.
      const unscoped = { ...named, rules: { ...call.rules, dataScope: undefined } };
      const rules = table ? new Protection(source.runtime.policies, { catalog, call: unscoped }).rulesFor(table) : [];
      for (const stamp of rules.flatMap((rule) => rule.stamps ?? [])) {
        const column = metadata.columns.find(({ databaseName: text }) =>
          catalog.isColumn(stamp.column, { text, quoted: true }),
        );
        if (!column || !isShown(stamp, column.getEntityValue(entity), call)) continue;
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
    const channel = source.channelOf(queryRunner);
    const { catalog } = channel;
    return catalog?.find(path) ? apply(catalog) : channel.loadCatalog(new CatalogMiss(names.slice(0, -1))).then(apply);
  }

  private valueOf(stamp: Stamp, call: Call): unknown {
    try {
      return stamp.value({ call, parameters: undefined });
    } catch (error) {
      return refused(call, error);
    }
  }
}
