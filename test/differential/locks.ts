import { DataSource } from 'typeorm';

/** Tells which rows of a database another connection finds locked. */
export async function lockProbe(options, tables) {
  const other = await new DataSource({ ...options, poolSize: 1 }).initialize();
  const idsOf = async (tail) => {
    const found = [];
    for (const t of tables)
      found.push(...(await other.query(`SELECT id FROM ${t}${tail}`)).map(({ id }) => `${t} ${id}`));
    return found;
  };
  return {
    async locked() {
      const free = await idsOf(' FOR UPDATE SKIP LOCKED');
      return (await idsOf('')).filter((row) => !free.includes(row)).sort();
    },
    close: () => other.destroy(),
  };
}

/**
 * PostgreSQL locks the rows that a read gives, and no others. InnoDB also keeps some that it has only passed on its way,
 * and which those are depends on the plan. So there, the rows that the read gives are compared. In a self-join, MySQL
 * may release even one of those, when it passes over it under the other name.
 */
export function locksAgree({ name, dialect }, { lockedTables }, expected, actual, visible) {
  const isKept = (table) => name !== 'mysql' || lockedTables.indexOf(table) === lockedTables.lastIndexOf(table);
  const given = expected.result.rows.flatMap((text) =>
    Object.values(JSON.parse(text)).flatMap((id, at) => (isKept(lockedTables[at]) ? `${lockedTables[at]} ${id}` : [])),
  );
  const counted = dialect === 'postgres' ? visible : given;
  const among = (locked) => locked.filter((row) => counted.includes(row)).join();
  return among(expected.locked) === among(actual.locked);
}
