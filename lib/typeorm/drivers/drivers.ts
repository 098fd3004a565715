import type { DataSource } from 'typeorm';
import { DataGuardError } from '../../support/data-guard.error';
import type { Driver, DriverFactory } from './driver';
import { mysqlDriver } from './mysql.driver';
import { postgresDriver } from './postgres.driver';
import { betterSqliteDriver, sqljsDriver } from './sqlite.driver';

const DRIVERS = new Map<string, DriverFactory>([
  ['postgres', postgresDriver],
  ['mysql', mysqlDriver],
  ['mariadb', mysqlDriver],
  ['better-sqlite3', betterSqliteDriver],
  ['sqljs', sqljsDriver],
]);

export function driverFor(dataSource: DataSource): Driver {
  const { type } = dataSource.options;
  const factory = DRIVERS.get(type);
  if (factory) return factory(dataSource);
  throw new DataGuardError(
    'UNSUPPORTED_DRIVER',
    `The driver "${type}" cannot be guarded. Use one of ${[...DRIVERS.keys()].join(', ')}.`,
  );
}
