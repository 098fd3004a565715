import type { EntityMetadata } from 'typeorm';
import type { Catalog } from '../catalog/catalog';
import type { Channel } from '../engine/channel';
import { auditPolicy } from '../guards/audit/audit.policy';
import { envPolicy } from '../guards/env/env.policy';
import type { Stamp } from '../guards/rows/policy';
import { Protection } from '../guards/rows/protection';
import { tenantPolicy } from '../guards/tenant/tenant.policy';
import type { Settings } from '../options/schema';
import { type Call, contextOf } from '../pipeline/call';
import { exactPath } from '../sql/names';
import type { Source } from './source';

export interface StampedColumn {
  readonly column: EntityMetadata['columns'][number];
  readonly stamp: Stamp;
}

const STAMPING = [tenantPolicy, envPolicy, auditPolicy];

/** The properties of an entity that the policies write. The last answer for each entity is kept. */
export class EntityStamps {
  private readonly last = new WeakMap<
    EntityMetadata,
    { catalog: Catalog; settings: Settings; key: string; stamped: StampedColumn[] }
  >();

  constructor(private readonly source: Source) {}

  of(metadata: EntityMetadata, channel: Channel, call: Call): StampedColumn[] | Promise<StampedColumn[]> {
    const { settings } = call;
    const { tableName, tablePath } = metadata;
    const physical =
      settings.tableNames && Object.hasOwn(settings.tableNames, tableName)
        ? String(settings.tableNames[tableName](contextOf(call)))
        : tableName;
    const key = `${tenantPolicy.shape(call)} ${envPolicy.shape(call)} ${physical}`;
    const last = this.last.get(metadata);
    if (last?.key === key && last.settings === settings && channel.catalog.holds(last.catalog)) return last.stamped;

    // For SQLite the path holds a handle that TypeORM made up.
    const schemas = this.source.driver.sharesConnection ? [] : tablePath.split('.').slice(0, -1);
    const path = exactPath(...schemas, physical);
    return channel.catalog.consult((catalog) => {
      const table = catalog.suspect(path);
      if (!table) return [];
      const named = { ...call, logicalNames: new Map([[physical, tableName]]) };
      const stamps = new Protection(STAMPING, { catalog, call: named })
        .rulesFor(table)
        .flatMap((rule) => rule.stamps ?? []);
      const stamped = stamps.flatMap((stamp) => {
        const column = metadata.columns.find(({ databaseName: text }) =>
          catalog.isColumn(stamp.column, { text, quoted: true }),
        );
        return column ? { column, stamp } : [];
      });
      this.last.set(metadata, { catalog, settings, key, stamped });
      return stamped;
    });
  }
}
