import { DataGuard, DataGuardError } from 'nestjs-data-guard';
import { register } from 'prom-client';
import { DataSource } from 'typeorm';
import { afterAll, beforeAll, expect } from 'vitest';
import { placeholders } from './databases';

/** A TypeORM logger that keeps each statement that reaches the driver. */
export function recordingInto(sent) {
  const ignore = () => {};
  return {
    logQuery: (sql) => sent.push(sql),
    logQueryError: ignore,
    logQuerySlow: ignore,
    logSchemaBuild: ignore,
    logMigration: ignore,
    log: ignore,
  };
}

/** A database for the enclosing `describe`. `use()` puts a new guard on it. */
export function useDatabase(database, { schema = [], ...options } = {} as Record<string, never[] | unknown>) {
  let created;
  const t = {
    dataSource: undefined as DataSource,
    guard: undefined as DataGuard,
    options: undefined,
    /** The statements that reached the driver. */
    sent: [] as string[],
    async use(guardOptions = {}) {
      t.guard?.close();
      t.guard = new DataGuard(guardOptions);
      await t.guard.attach(t.dataSource);
      t.sent.length = 0;
    },
    query: (sql, parameters?) => t.dataSource.query(parameters ? placeholders(database, sql) : sql, parameters),
    raw: (sql, parameters?) =>
      t.guard ? t.guard.unguarded('test', () => t.query(sql, parameters)) : t.query(sql, parameters),
    /** The first column of each row, unguarded. */
    column: async (sql) => (await t.raw(sql)).map((row) => Object.values(row)[0]),
    repo: (entity) => t.dataSource.getRepository(entity),
    as: (principal, work) => t.guard.runAs(typeof principal === 'object' ? principal : { tenantId: principal }, work),
    async empty(...tables) {
      for (const table of tables) await t.raw(`DELETE FROM ${table}`);
    },
    async fill(entity, rows) {
      for (let at = 0; at < rows.length; at += 500) {
        const insert = t.dataSource
          .createQueryBuilder()
          .insert()
          .into(entity)
          .values(rows.slice(at, at + 500))
          .updateEntity(false);
        await t.guard.unguarded('test', () => insert.execute());
      }
    },
  };
  beforeAll(async () => {
    created = await database.create();
    t.options = created.options;
    t.dataSource = await new DataSource({
      ...created.options,
      synchronize: 'entities' in options,
      logger: recordingInto(t.sent),
      ...options,
    }).initialize();
    for (const sql of schema as string[]) await t.dataSource.query(sql);
  });
  afterAll(async () => {
    t.guard?.close();
    if (t.dataSource?.isInitialized) await t.dataSource.destroy();
    await created?.drop();
  });
  return t;
}

/** Runs work inside a method that has the decorators, outermost first. */
export function under(decorators, work) {
  const descriptor = { value: work };
  const target = new (class Service {})();
  for (const decorator of [decorators].flat().reverse()) decorator(target, 'method', descriptor);
  return descriptor.value.call(target);
}

export async function expectRefusal(work, code, message?) {
  const error = await Promise.resolve(work).then(
    () => 'no error',
    (thrown) => thrown,
  );
  expect(error).toBeInstanceOf(DataGuardError);
  expect(error.code).toBe(code);
  if (message) expect(error.message).toMatch(message);
  return error;
}

export async function metric(name, labels = {}) {
  const base = name.replace(/_(count|bucket)$/, '');
  const { values } = await register.getSingleMetric(base).get();
  const matches = (sample) =>
    (sample.metricName ?? base) === name &&
    Object.entries(labels).every(([key, value]) => sample.labels[key] === value);
  return values.filter(matches).reduce((sum, { value }) => sum + value, 0);
}

export const range = (count, make = (n) => n) => Array.from({ length: count }, (_, at) => make(at + 1));
export const ids = (rows) => rows.map((row) => Number(row.id));
export const sorted = (values) => [...values].sort((a, b) => a - b);
