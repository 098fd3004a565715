import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { DataSource, DataSourceOptions } from 'typeorm';
import type { DataGuardOptions } from '../../data-guard-options';
import { hasMethods } from '../../options/field';

type Exports = Record<string, unknown> & { default?: Exports; dataGuardOptions?: DataGuardOptions };

/** All by which `initialize()` would write, or print. */
const INERT = {
  synchronize: false,
  migrationsRun: false,
  dropSchema: false,
  installExtensions: false,
  autoSave: false,
  cache: false,
  logging: false,
  logger: 'advanced-console',
  migrations: [],
  subscribers: [],
};

/** The connected data source of a module, and the options that it has for the guard. */
export async function loadSetUp(file: string): Promise<{ dataSource: DataSource; options?: DataGuardOptions }> {
  const loaded = (await import(pathToFileURL(resolve(file)).href)) as Exports;
  // The default export of a CommonJS module is all that it exports.
  const inner = Object.getPrototypeOf(loaded.default ?? {}) === Object.prototype ? loaded.default : undefined;
  const exported = await Promise.all([...Object.values(loaded), ...Object.values(inner ?? {})]);
  const [dataSource, another] = new Set(
    exported.filter((each) => hasMethods(each, 'initialize', 'createQueryRunner')) as DataSource[],
  );
  if (!dataSource || another)
    throw new Error(`${file} must export one DataSource, and exports ${another ? 'several' : 'none'}.`);
  if (!dataSource.isInitialized) await dataSource.setOptions(INERT as Partial<DataSourceOptions>).initialize();
  return { dataSource, options: loaded.dataGuardOptions ?? inner?.dataGuardOptions };
}
