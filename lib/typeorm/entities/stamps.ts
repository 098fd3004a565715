import type { EntityMetadata } from 'typeorm';
import type { CatalogAccess } from '../../catalog/access';
import type { Catalog } from '../../catalog/catalog';
import type { Table } from '../../catalog/table';
import { contextOf } from '../../features/guard-context';
import { envPolicy } from '../../features/isolation/env/env.feature';
import type { RowPolicy, Stamp } from '../../features/isolation/rows/policy';
import { Protection } from '../../features/isolation/rows/protection';
import { policiesFor } from '../../features/isolation/rows/rows.feature';
import { tenantPolicy } from '../../features/isolation/tenant/tenant.policy';
import { auditPolicy } from '../../features/writes/audit/audit.feature';
import type { Settings } from '../../options/schema';
import type { Call } from '../../pipeline/call';
import type { Channel } from '../../pipeline/channel';
import { refused } from '../../pipeline/events';
import { exactPath } from '../../sql/names';
import type { RunnerCatalog } from '../catalog/runner-catalog';
import type { RunnerChannel } from '../runner-channel';
import type { Source } from '../source';
import type { ColumnMetadata } from './properties';

export interface StampedColumn {
  readonly column: ColumnMetadata;
  readonly stamp: Stamp;
}

const STAMPING = [tenantPolicy, envPolicy, auditPolicy];

function physicalNameOf({ tableName }: EntityMetadata, call: Call): string {
  const { tableNames } = call.settings;
  return tableNames && Object.hasOwn(tableNames, tableName)
    ? String(tableNames[tableName](contextOf(call)))
    : tableName;
}

/** A save that waits for the catalog keeps a place meanwhile, or its transaction could end unnoticed. */
function holdingTurn<T>(channel: Channel, call: Call, answer: T | Promise<T>): T | Promise<T> {
  if (!(answer instanceof Promise)) return answer;
  const turn = (channel as RunnerChannel).queue.take('work', call.purpose.turn);
  return answer.finally(() => turn.end());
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
    return holdingTurn(channel, call, this.from(channel.catalog, metadata, call));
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
    const key = `${tenantPolicy.shape(call)} ${envPolicy.shape(call)} ${physicalNameOf(metadata, call)}`;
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
    const policies = policiesFor(call);
    const answer = channel.catalog.consult((catalog) => {
      const found = this.protectionOf(metadata, policies, catalog, call);
      return found !== undefined && found.protection.filtersOf(found.table).length > 0;
    });
    return holdingTurn(channel, call, answer);
  }

  private protectionOf(
    metadata: EntityMetadata,
    policies: readonly RowPolicy[],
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
