import type { EntityMetadata } from 'typeorm';
import type { Catalog, CatalogAccess } from '../../../catalog/catalog';
import type { Table } from '../../../catalog/table';
import type { Settings } from '../../../options/schema';
import type { Call } from '../../../pipeline/call';
import { refused } from '../../../pipeline/events';
import { exactPath } from '../../../sql/names';
import { andThen } from '../../../support/async';
import { type ColumnMetadata, showValue } from '../../../typeorm/entities/properties';
import type { EntityEvent } from '../../../typeorm/hooks';
import type { RunnerChannel } from '../../../typeorm/runner/runner-channel';
import { channelOf, type Source } from '../../../typeorm/source';
import { contextOf } from '../../guard-context';
import { isLogicalName } from '../../table-names/table-names.feature';
import { filtersFor, filtersOn } from '../in-force';
import { Protection } from '../protection';
import type { RowFilter, Stamp } from '../row-filter';

export interface StampedColumn {
  readonly column: ColumnMetadata;
  readonly stamp: Stamp;
}

const stamping = (call: Call): RowFilter[] =>
  filtersOn(call).filter(({ column, actorColumns }) => column ?? actorColumns);

function physicalNameOf({ tableName }: EntityMetadata, call: Call): string {
  const { tableNames } = call.settings;
  return tableNames && isLogicalName(tableName, call) ? String(tableNames[tableName](contextOf(call))) : tableName;
}

/** A save that waits for the catalog keeps a place meanwhile, or its transaction could end unnoticed. */
function holdingSlot<T>(channel: RunnerChannel, call: Call, answer: T | Promise<T>): T | Promise<T> {
  if (!(answer instanceof Promise)) return answer;
  const slot = channel.queue.take('work', call.purpose.slot);
  return answer.finally(() => slot.end());
}

/** What the policies demand of the tables of entities. The last answer for each entity's stamps is kept. */
export class EntityStamps {
  private readonly last = new WeakMap<
    EntityMetadata,
    { catalog: Catalog; settings: Settings; key: string; stamped: StampedColumn[] }
  >();

  constructor(private readonly source: Source) {}

  /** The properties of an entity that the policies write. */
  of(metadata: EntityMetadata, channel: RunnerChannel, call: Call): StampedColumn[] | Promise<StampedColumn[]> {
    return holdingSlot(channel, call, this.from(channel.catalog, metadata, call));
  }

  /** Calls `apply` with those of an event's entity, if any filter may write one. */
  apply(
    { metadata, queryRunner }: EntityEvent,
    call: Call,
    apply: (stamped: readonly StampedColumn[]) => Promise<void> | void,
    known?: StampedColumn[],
  ): Promise<void> | undefined {
    if (call.rules.unguarded || stamping(call).length === 0) return undefined;
    return andThen(known ?? this.of(metadata, channelOf(queryRunner), call), apply) ?? undefined;
  }

  /** Gives an event's entity the values of those that are chosen, unless the database computes them. */
  show(event: EntityEvent, call: Call, isShown: (stamped: StampedColumn) => boolean): Promise<void> | undefined {
    const { entity } = event;
    if (!entity || Object.isFrozen(entity)) return undefined;
    return this.apply(event, call, (all) => {
      for (const stamped of all.filter((each) => !each.stamp.sql && isShown(each)))
        showValue(stamped.column, entity, this.valueOf(stamped, call));
    });
  }

  /** Like `of` without a wait, if the table has been read before, however long ago, and had any. */
  asLastRead(metadata: EntityMetadata, channel: RunnerChannel, call: Call): StampedColumn[] | undefined {
    const isUsual = channel.catalog.hasUsualSession;
    const stamped = isUsual ? (this.from(this.source.catalog.asLastRead, metadata, call) as StampedColumn[]) : [];
    return stamped.length > 0 ? stamped : undefined;
  }

  private from(
    access: CatalogAccess,
    metadata: EntityMetadata,
    call: Call,
  ): StampedColumn[] | Promise<StampedColumn[]> {
    const { settings } = call;
    const filters = stamping(call);
    const key = `${filters.map((filter) => filter.planKey(call)).join()} ${physicalNameOf(metadata, call)}`;
    const last = this.last.get(metadata);
    if (last?.key === key && last.settings === settings && access.holds(last.catalog)) return last.stamped;

    return access.consult((catalog) => {
      const found = this.protectionOf(metadata, filters, catalog, call);
      if (!found) return [];
      const stamps = found.protection.rulesFor(found.table).flatMap((rule) => rule.stamps ?? []);
      const stamped = stamps.flatMap((stamp) => {
        if (stamp.column.identity === 'always') return [];
        const column = metadata.columns.find(({ databaseName: text }) =>
          catalog.isColumn(stamp.column, { text, quoted: true }),
        );
        return column ? { column, stamp } : [];
      });
      this.last.set(metadata, { catalog, settings, key, stamped });
      return stamped;
    });
  }

  /** A stamp's value, as TypeORM would load it. */
  valueOf({ column, stamp }: StampedColumn, call: Call): unknown {
    const { driver, dataSource } = this.source;
    let value: unknown;
    try {
      value = stamp.value({ call, parameters: undefined });
    } catch (error) {
      return refused(call, error);
    }
    const isText =
      typeof value === 'bigint' || (column.type === 'bigint' && value !== null && !driver.sharesConnection);
    return dataSource.driver.prepareHydratedValue(isText ? `${value as bigint}` : value, column);
  }

  /** Whether any of the entity's rows can be hidden from the call. */
  isFiltered(metadata: EntityMetadata, channel: RunnerChannel, call: Call): boolean | Promise<boolean> {
    const filters = filtersFor(call);
    const answer = channel.catalog.consult((catalog) => {
      const found = this.protectionOf(metadata, filters, catalog, call);
      return found !== undefined && found.protection.filtersOf(found.table).length > 0;
    });
    return holdingSlot(channel, call, answer);
  }

  protectionOf(
    metadata: EntityMetadata,
    filters: readonly RowFilter[],
    catalog: Catalog,
    call: Call,
  ): { table: Table; protection: Protection } | undefined {
    const physical = physicalNameOf(metadata, call);
    // For SQLite the path holds a handle that TypeORM made up.
    const schemas = this.source.driver.sharesConnection ? [] : metadata.tablePath.split('.').slice(0, -1);
    const table = catalog.suspect(exactPath(...schemas, physical));
    const named = { ...call, logicalNames: new Map([[physical, metadata.tableName]]) };
    return table && { table, protection: new Protection(filters, { catalog, call: named }) };
  }
}
