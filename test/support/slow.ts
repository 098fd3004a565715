import { expect, vi } from 'vitest';

/** An expression that takes the server that long. No test waits a minute, so that stands for ever. */
export const sleep = ({ dialect }, seconds = 60) =>
  dialect === 'postgres' ? `(pg_sleep(${seconds}) IS NULL)` : `SLEEP(${seconds})`;

/** How many other sessions of the database are running a statement with this text in it. */
export async function runningCount({ dialect }, query, text = 'sleep') {
  const sessions =
    dialect === 'postgres'
      ? "pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid() AND state = 'active' AND query ILIKE"
      : 'information_schema.processlist WHERE db = DATABASE() AND id <> CONNECTION_ID() AND info LIKE';
  return Number((await query(`SELECT COUNT(*) AS n FROM ${sessions} '%${text}%'`))[0].n);
}

export const untilRunning = (count, database, query, text?) =>
  vi.waitFor(async () => expect(await runningCount(database, query, text)).toBe(count), {
    timeout: 20_000,
    interval: 20,
  });
