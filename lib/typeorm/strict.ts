import type { DataSource } from 'typeorm';
import { refuseUnprotected } from '../features/observing/report/strict';
import type { Source } from './source';

/** The tables in which TypeORM keeps its migrations, its views and its cache. */
function ownTablesOf({ options, metadataTableName }: DataSource): string[] {
  const cache = typeof options.cache === 'object' ? options.cache.tableName : undefined;
  const names = [options.migrationsTableName ?? 'migrations', metadataTableName, cache ?? 'query-result-cache'];
  return names.map((name) => name.toLowerCase());
}

export function enforceStrict(source: Source): void {
  const { dataSource, catalog, runtime } = source;
  if (!runtime.settings.strict || !catalog.wasSurveyed) return;
  const own = ownTablesOf(dataSource);
  const tables = catalog.tables().filter(({ name }) => !own.includes(name.toLowerCase()));
  const call = source.call({ who: {}, rules: {}, purpose: {} });
  catalog.asLastRead.consult((known) => refuseUnprotected(source.name, tables, known, call));
}
