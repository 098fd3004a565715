import type { EntityMetadata } from 'typeorm';
import type { CatalogAccess } from '../../../catalog/access';
import type { Catalog } from '../../../catalog/catalog';
import type { Table } from '../../../catalog/table';
import type { Settings } from '../../../options/schema';
import type { Call } from '../../../pipeline/call';
import type { Channel } from '../../../pipeline/channel';
import { refused } from '../../../pipeline/events';
import { exactPath } from '../../../sql/names';
import type { RunnerCatalog } from '../../../typeorm/catalog/runner-catalog';
import type { ColumnMetadata } from '../../../typeorm/entities/properties';
import type { RunnerChannel } from '../../../typeorm/runner/runner-channel';
import type { Source } from '../../../typeorm/source';
import { auditFilter } from '../../audit/audit.feature';
import { envFilter } from '../../env/env.feature';
import { contextOf } from '../../guard-context';
import { tenantFilter } from '../../tenant/tenant.filter';
import { Protection } from '../protection';
import type { RowFilter, Stamp } from '../row-filter';
import { filtersFor } from '../row-filter.feature';

export interface StampedColumn {
  readonly column: ColumnMetadata;
  readonly stamp: Stamp;
}

const STAMPING = [tenantFilter, envFilter, auditFilter];

function physicalNameOf({ tableName }: EntityMetadata, call: Call): string {
  const { tableNames } = call.settings;
  return tableNames && Object.hasOwn(tableNames, tableName)
    ? String(tableNames[tableName](contextOf(call)))
    : tableName;
}

/** A save that waits for the catalog keeps a place meanwhile, or its transaction could end unnoticed. */
function holdingSlot<T>(channel: Channel, call: Call, answer: T | Promise<T>): T | Promise<T> {
  if (!(answer instanceof Promise)) return answer;
  const slot = (channel as RunnerChannel).queue.take('work', call.purpose.slot);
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
  of(metadata: EntityMetadata, channel: Channel, call: Call): StampedColumn[] | Promise<StampedColumn[]> {
    return holdingSlot(channel, call, this.from(channel.catalog, metadata, call));
  }

  /** The same without a wait, if the table has been read before, however long ago, and had any. */
  asLastRead(metadata: EntityMetadata, channel: Channel, call: Call): StampedColumn[] | undefined {
    const isUsual = (channel.catalog as RunnerCatalog).hasUsualSession;
    const stamped = isUsual ? (this.from(this.source.catalog.asLastRead, metadata, call) as StampedColumn[]) : [];
    return stamped.length > 0 ? stamped : undefined;
  }

  private from(
    access: CatalogAccess,
    metadata: EntityMetadata,
    call: Call,
  ): StampedColumn[] | Promise<StampedColumn[]> {
    const { settings } = call;
    const key = `${tenantFilter.planKey(call)} ${envFilter.planKey(call)} ${physicalNameOf(metadata, call)}`;
    const last = this.last.get(metadata);
    if (last?.key === key && last.settings === settings && access.holds(last.catalog)) return last.stamped;

    return access.consult((catalog) => {
      const found = this.protectionOf(metadata, STAMPING, catalog, call);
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
  isFiltered(metadata: EntityMetadata, channel: Channel, call: Call): boolean | Promise<boolean> {
    const policies = filtersFor(call);
    const answer = channel.catalog.consult((catalog) => {
      const found = this.protectionOf(metadata, policies, catalog, call);
      return found !== undefined && found.protection.filtersOf(found.table).length > 0;
    });
    return holdingSlot(channel, call, answer);
  }

  private protectionOf(
    metadata: EntityMetadata,
    policies: readonly RowFilter[],
    catalog: Catalog,
    call: Call,
  ): { table: Table; protection: Protection } | undefined {
    const physical = physicalNameOf(metadata, call);
    // For SQLite the path holds a handle that TypeORM made up.
    const schemas = this.source.driver.sharesConnection ? [] : metadata.tablePath.split('.').slice(0, -1);
    const table = catalog.suspect(exactPath(...schemas, physical));
    const named = { ...call, logicalNames: new Map([[physical, metadata.tableName]]) };
    return table && { table, protection: new Protection(policies, { catalog, call: named }) };
  }
}
