import type { QueryRunner } from 'typeorm';
import type { Delivery } from '../../pipeline/channel';
import type { RowCounter } from '../../pipeline/statement';
import { SQLITE } from '../../sql/dialect';
import { askThrough, type Driver, type DriverFactory, overlay } from './driver';
import { sqliteCatalog } from './sqlite.catalog';

const SQLITE_DRIVER: Omit<Driver, 'send'> = {
  dialect: SQLITE,
  sharesConnection: true,
  catalog: sqliteCatalog,
  ask: askThrough,
  timeParameter: (time) => time.toISOString().replace('T', ' ').slice(0, -1),
};

function keep(row: unknown, kept: unknown[], counter: RowCounter): unknown {
  const refusal = counter.count(row, kept);
  if (refusal) throw refusal;
  kept.push(row);
  return row;
}

function collect(rows: Iterable<unknown>, counter: RowCounter): unknown[] {
  const kept: unknown[] = [];
  for (const row of rows) {
    keep(row, kept, counter);
  }
  return kept;
}

interface NativeStatement {
  reader: boolean;
  run(...values: unknown[]): unknown;
  iterate(...values: unknown[]): Iterable<unknown>;
}

/** better-sqlite3 binds `?N` by name, from an object. */
function withRepeatsNamed({ parameters, repeated }: Delivery): unknown {
  if (!repeated) return parameters;
  const values = parameters as readonly unknown[];
  const named = Object.fromEntries(repeated.map((position) => [position + 1, values[position]]));
  return [...values.filter((_value, position) => !repeated.includes(position)), named];
}

export const betterSqliteDriver: DriverFactory = () => ({
  ...SQLITE_DRIVER,
  send({ runner, run }, delivery) {
    const { sql, counter } = delivery;
    if (!counter?.caps) return run.call(runner, sql, withRepeatsNamed(delivery), true);
    const native = runner as QueryRunner & { getStmt(text: string): Promise<NativeStatement> };
    const getStmt = async (text: string): Promise<object> => {
      const statement = await native.getStmt(text);
      return statement.reader
        ? { reader: true, all: (...values: unknown[]) => collect(statement.iterate(...values), counter) }
        : statement;
    };
    return run.call(overlay(runner, { getStmt }), sql, withRepeatsNamed(delivery), true);
  },
});

interface SqljsDatabase {
  prepare(sql: string): { getAsObject(): unknown };
  getRowsModified(): number;
}

export const sqljsDriver: DriverFactory = (dataSource) => ({
  ...SQLITE_DRIVER,
  send({ runner, run }, { sql, parameters, counter }) {
    if (!counter?.caps) return run.call(runner, sql, parameters, true);
    const database = (dataSource.driver as unknown as { databaseConnection: SqljsDatabase }).databaseConnection;
    const databaseConnection: SqljsDatabase = {
      getRowsModified: () => database.getRowsModified(),
      prepare(text) {
        const statement = database.prepare(text);
        const read = statement.getAsObject.bind(statement);
        const kept: unknown[] = [];
        statement.getAsObject = () => {
          const row = read();
          return keep(row, kept, counter);
        };
        return statement;
      },
    };
    return run.call(
      overlay(runner, { driver: overlay(dataSource.driver, { databaseConnection }) }),
      sql,
      parameters,
      true,
    );
  },
});
