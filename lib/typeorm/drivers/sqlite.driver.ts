import type { QueryRunner } from 'typeorm';
import type { Delivery } from '../../pipeline/channel';
import { SQLITE } from '../../sql/dialect';
import { messageOf } from '../../support/log';
import { askThrough, type Driver, type DriverFactory, overlay, type Transactions } from './driver';
import { sqliteCatalog } from './sqlite.catalog';

/** A savepoint begins a transaction if there is none, so nothing needs to know whether one is open. */
const sqliteTransactions: Transactions = {
  isInDoubtAfter: () => false,
  lacksSavepoint: (error) => /no such savepoint|no transaction is active/.test(messageOf(error)),
  // The one connection cannot be closed: the database may live in it.
  abandon(runner) {
    const { driver } = runner as unknown as { driver: { databaseConnection: { exec(sql: string): unknown } } };
    try {
      driver.databaseConnection.exec('ROLLBACK');
    } catch {
      // There was no transaction left.
    }
  },
};

const SQLITE_DRIVER: Omit<Driver, 'send'> = {
  dialect: SQLITE,
  sharesConnection: true,
  catalog: sqliteCatalog,
  ask: askThrough,
  transactions: sqliteTransactions,
  timeParameter: (time) => time.toISOString().replace('T', ' ').slice(0, -1),
};

/** SQLite runs in this thread, so a read can be stopped only between its rows. */
const seesRows = ({ counter, signal }: Delivery): boolean => Boolean(counter?.caps || signal?.isRead);

function keep(row: unknown, kept: unknown[], { counter, signal }: Delivery): unknown {
  const reason = signal?.isRead ? signal.poll() : undefined;
  if (signal && reason) signal.wasStopped = true;
  const refusal = reason ?? (counter?.caps ? counter.count(row, kept) : undefined);
  if (refusal) throw refusal;
  kept.push(row);
  return row;
}

function collect(rows: Iterable<unknown>, delivery: Delivery): unknown[] {
  const kept: unknown[] = [];
  for (const row of rows) keep(row, kept, delivery);
  return kept;
}

interface NativeStatement {
  reader: boolean;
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
    const { sql } = delivery;
    if (!seesRows(delivery)) return run.call(runner, sql, withRepeatsNamed(delivery), true);
    const native = runner as QueryRunner & { getStmt(text: string): Promise<NativeStatement> };
    const getStmt = async (text: string): Promise<object> => {
      const statement = await native.getStmt(text);
      return statement.reader
        ? { reader: true, all: (...values: unknown[]) => collect(statement.iterate(...values), delivery) }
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
  send({ runner, run }, delivery) {
    const { sql, parameters } = delivery;
    if (!seesRows(delivery)) return run.call(runner, sql, parameters, true);
    const database = (dataSource.driver as unknown as { databaseConnection: SqljsDatabase }).databaseConnection;
    const databaseConnection: SqljsDatabase = {
      getRowsModified: () => database.getRowsModified(),
      prepare(text) {
        const statement = database.prepare(text);
        const read = statement.getAsObject.bind(statement);
        const kept: unknown[] = [];
        statement.getAsObject = () => keep(read(), kept, delivery);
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
