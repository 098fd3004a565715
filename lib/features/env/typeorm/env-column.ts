import type { QueryRunner } from 'typeorm';
import { name } from '../../../options/field';
import { checkedOptions } from '../../../options/layer';

/** The options of `addEnvColumn()` and `dropEnvColumn()`. */
export interface EnvColumnOptions {
  /** The column's name. Default: `env`. */
  column?: string;
  /** The value of the rows that exist already. Default: `all`. */
  shared?: string;
}

const FIELDS = { column: name(undefined), shared: name(undefined) };

/** Plain ALTER TABLE, because TypeORM's addColumn() rebuilds a SQLite table and loses its triggers. */
async function alterEach(
  runner: QueryRunner,
  tables: readonly string[],
  column: string,
  hasIt: boolean,
  change: string,
): Promise<void> {
  const escape = (identifier: string): string => runner.connection.driver.escape(identifier);
  for (const table of tables) {
    if ((await runner.hasColumn(table, column)) !== hasIt) continue;
    await runner.query(
      `ALTER TABLE ${table.split('.').map(escape).join('.')} ${hasIt ? 'DROP' : 'ADD'} COLUMN ${escape(column)}${change}`,
    );
  }
}

/**
 * Adds the environment column to each table that lacks it. Existing rows become shared.
 *
 * @example
 * class AddEnv1700000000000 implements MigrationInterface {
 *   up = (runner: QueryRunner) => addEnvColumn(runner, ['orders', 'customer']);
 *   down = (runner: QueryRunner) => dropEnvColumn(runner, ['orders', 'customer']);
 * }
 */
export async function addEnvColumn(
  runner: QueryRunner,
  tables: readonly string[],
  options: EnvColumnOptions = {},
): Promise<void> {
  const { column = 'env', shared = 'all' } = checkedOptions('addEnvColumn()', options, FIELDS);
  // A default cannot be bound. A checked name has no character that needs escaping.
  await alterEach(runner, tables, column, false, ` varchar(32) NOT NULL DEFAULT '${shared}'`);
}

/** The reverse of `addEnvColumn`. The rows of every environment stay, and become visible to all. */
export async function dropEnvColumn(
  runner: QueryRunner,
  tables: readonly string[],
  options: EnvColumnOptions = {},
): Promise<void> {
  const { column = 'env' } = checkedOptions('dropEnvColumn()', options, FIELDS);
  await alterEach(runner, tables, column, true, '');
}
