import { DataGuard, DataGuardError, WriteLimit } from 'nestjs-data-guard';
import { DataSource } from 'typeorm';
import { placeholders } from '../../support/databases';
import { under } from '../../support/harness';
import { build, entitiesOf, keyOf, namesOf } from './build';
import { designsFor } from './designs';
import { ownersOf } from './truth';

const literal = (value) => (typeof value === 'string' ? `'${value}'` : value);
const idsOf = (rows) => rows.map(({ id }) => id).sort((a, b) => a - b);

function placesOf({ dialect }, { url }) {
  if (dialect !== 'mariadb')
    return dialect === 'sqlite' ? { home: 'main', other: 'main' } : { home: 'public', other: 'other' };
  const home = new URL(url).pathname.slice(1);
  return { home, other: `${home}_other` };
}

const CLEARING = {
  sqlite: () => [],
  mariadb: ({ home, other }) => [
    'SET foreign_key_checks = 0',
    ...[home, other].flatMap((name) => [`DROP DATABASE IF EXISTS ${name}`, `CREATE DATABASE ${name}`]),
    `USE ${home}`,
    'SET foreign_key_checks = 1',
  ],
  postgres: (_places, { isServer }) => [
    'DROP SCHEMA IF EXISTS public, other CASCADE; CREATE SCHEMA public; CREATE SCHEMA other',
    "CREATE DOMAIN short AS text CHECK (VALUE <> 'b')",
    // PGlite has no locales.
    `CREATE COLLATION caseless ${isServer ? "(provider = icu, locale = 'und-u-ks-level2', deterministic = false)" : 'FROM "C"'}`,
  ],
};

/** One design, inside one transaction, so that a deferred index can hold the same key twice. */
class Trial {
  readonly faults = [];
  checks = 0;
  readonly rows = [];
  private owners;
  private depth = 0;

  constructor(
    private readonly database,
    private readonly design,
    private readonly names,
    private readonly built,
    private readonly guard,
    private readonly runner,
  ) {}

  raw = (sql) => this.guard.unguarded('test', () => this.runner.query(sql));

  undoing = async (work, keeps = false) => {
    const savepoint = `SAVEPOINT trial_${++this.depth}`;
    await this.raw(savepoint);
    let isKept = false;
    try {
      const outcome = await work();
      isKept = keeps;
      return outcome;
    } finally {
      this.depth--;
      if (!isKept) await this.raw(`ROLLBACK TO ${savepoint}`);
      await this.raw(`RELEASE ${savepoint}`);
    }
  };

  /** Gives whether the database took the row. */
  insert = (table, row) =>
    this.undoing(
      () => this.raw(`INSERT INTO ${table} (${Object.keys(row)}) VALUES (${Object.values(row).map(literal)})`),
      true,
    ).then(
      () => true,
      () => false,
    );

  private send = (tenantId, sql, values?) =>
    this.guard.runAs({ tenantId }, () => this.runner.query(placeholders(this.database, sql), values));

  /** `judge` gives the kind of fault, if there is one. An error is one, unless `accepts` takes it. */
  private async check(what, judge, accepts: (error) => boolean = () => false) {
    this.checks++;
    const kind = await this.undoing(judge).catch((error) => {
      what += `: ${error.message}`;
      return accepts(error) ? undefined : error instanceof DataGuardError ? 'refused' : 'failed';
    });
    if (kind) this.faults.push({ kind, what });
  }

  private faultIn(seen, tenant, among) {
    if (seen.some((id) => !this.owners.get(id).may.includes(tenant))) return 'leak';
    return among.some(({ id }) => this.owners.get(id).must.includes(tenant) && !seen.includes(id)) && 'hidden';
  }

  /** Every value is tried in every table. The database's own constraints decide which rows stay. */
  async fill() {
    const { design, names, built, insert } = this;
    const values = design.types[2];
    for (const [id, { value, part, tenant, member }] of design.parents.entries()) {
      const row = { id, k: values[value % values.length], part, tenant_id: tenant };
      await insert(built.holders[member % built.holders.length], row);
      if (design.child === 'strayHeir') await insert(names.stray, { ...row, tenant_id: 1 + (id % 2) });
    }
    for (const [at, { table, boundTo }] of built.members.entries()) {
      let id = 100 * (at + 1);
      for (const part of design.isComposite ? [1, 2] : [1])
        for (const k of values)
          if (await insert(table, { id: ++id, k, part })) this.rows.push({ id, k, part, table, boundTo });
    }
    if (built.hasLeaf) await this.raw(`INSERT INTO ${names.leaf} SELECT id, id FROM ${names.child}`);
    this.owners = await ownersOf(this, design, names);
  }

  async readAndChange() {
    const { names, built } = this;
    const tables = new Set([
      names.child,
      ...built.members.map(({ table }) => table),
      ...(built.hasLeaf ? [names.leaf] : []),
    ]);
    for (const table of tables) {
      const among = this.rows.filter((row) => [row.table, names.child, names.leaf].includes(table));
      const seenBy = [];
      for (const tenant of [1, 2]) {
        await this.check(`tenant ${tenant} reads ${table}`, async () => {
          const seen = idsOf(await this.send(tenant, `SELECT id FROM ${table}`));
          const isShared = seen.some((id) => seenBy.includes(id));
          seenBy.push(...seen);
          return isShared ? 'leak' : this.faultIn(seen, tenant, among);
        });
      }
      await this.check(`tenant 2 deletes from ${table}`, async () => {
        await this.send(2, `DELETE FROM ${table} WHERE id > 0`);
        const left = idsOf(await this.raw(`SELECT id FROM ${table}`));
        return this.faultIn(
          idsOf(among).filter((id) => !left.includes(id)),
          2,
          among,
        );
      });
    }
  }

  /** A written row with the values of a stored one is as much a tenant's as that is. */
  async write() {
    const { design, names, built } = this;
    const key = keyOf(design);
    const isFamily = built.members.length > 1;
    for (const [at, pick] of this.rows.length > 0 ? design.picks.entries() : []) {
      const { id, k, part, table } = this.rows[pick % this.rows.length];
      const tenant = 1 + (Math.floor(pick / 7) % 2);
      const { may, must } = this.owners.get(id);
      const own = this.rows.find(
        (row) => row.table === table && row.id !== id && this.owners.get(row.id).must.includes(tenant),
      );
      const [sql, values] = [
        [`INSERT INTO ${table} (id, k, part) VALUES (?, ?, ?)`, [id + 50, k, part]],
        [`INSERT INTO ${table} (id, k, part) SELECT id + 50, k, part FROM source WHERE id = ?`, [id]],
        [`UPDATE ${table} SET k = ?, part = ? WHERE id = ?`, [k, part, own?.id]],
        [
          `UPDATE ${table} SET ${key.map((name) => `${name} = (SELECT s.${name} FROM source s WHERE s.id = ${id})`)} WHERE id = ?`,
          [own?.id],
        ],
      ][own ? at % 4 : at % 2];
      const holdsFamily = isFamily && table === names.child;
      // A key that two tables of a family have is not taken in an UPDATE of all of another family.
      const isDue = must.includes(tenant) && !(holdsFamily && sql.startsWith('UPDATE') && built.holders.length > 1);
      await this.check(
        `tenant ${tenant} sends ${sql} with ${JSON.stringify(values)}`,
        async () => (await this.send(tenant, sql, values), !may.includes(tenant) && 'leak'),
        ({ code }) => code === 'REFERENCE_VIOLATION' && !isDue,
      );
    }
  }

  /** The write limit and cursors also go by unique keys. */
  async goByKeys() {
    const { design, names } = this;
    const where = design.isComposite ? 'k = ? AND part = 1' : 'k = ?';
    for (const value of design.parent === 'view' ? [] : design.types[2]) {
      const change = () => this.send(1, `UPDATE ${names.parent} SET n = 1 WHERE ${where}`, [value]);
      await this.check(
        `tenant 1 changes the parent ${JSON.stringify(value)}`,
        async () => {
          await under(WriteLimit({ rows: 1 }), change);
          return (await this.raw(`SELECT id FROM ${names.parent} WHERE n = 1`)).length > 1 && 'pastLimit';
        },
        ({ code }) => code === 'WRITE_LIMIT_EXCEEDED',
      );
    }
    const read = () => this.send(1, `SELECT * FROM ${names.parent}`);
    const pageThrough = async () => {
      const rows = [];
      for (let cursor; cursor !== null;) {
        const page = await this.guard.paginate({ pageSize: 1, cursor }, read, { mode: 'cursor' });
        rows.push(...page.list);
        cursor = page.nextCursor;
      }
      return idsOf(rows).join() !== idsOf(await read()).join() && 'otherPages';
    };
    await this.check('tenant 1 pages the parent', pageThrough, ({ code }) => code === 'NOT_PAGEABLE');
  }
}

async function tryDesign(database, options, design) {
  const places = placesOf(database, options);
  const names = namesOf(design, places);
  const dataSource = await new DataSource({
    ...options,
    poolSize: 1,
    entities: entitiesOf(design, places),
  }).initialize();
  const guard = new DataGuard({ tenant: true, foreignKeys: true });
  const send = (sql) => dataSource.query(sql);
  try {
    for (const sql of CLEARING[database.dialect](places, database)) await send(sql);
    const built = await build(send, design, names, database.dialect);
    await send(`CREATE TABLE source (id INT, k ${design.types[1]}, part INT)`);
    await guard.attach(dataSource);
    const runner = dataSource.createQueryRunner();
    const trial = new Trial(database, design, names, built, guard, runner);
    await runner.startTransaction();
    await trial.fill();
    await trial.raw(`INSERT INTO source SELECT id, k, part FROM ${names.child}`);
    await trial.readAndChange();
    await trial.write();
    await trial.goByKeys();
    await runner.rollbackTransaction().finally(() => runner.release());
    if (database.dialect === 'mariadb')
      await guard.unguarded('test', () =>
        send(`SET foreign_key_checks = 0`).then(() => send(`DROP DATABASE ${places.other}`)),
      );
    return { ...trial, isBound: built.members.some(({ boundTo }) => boundTo) };
  } finally {
    guard.close();
    await dataSource.destroy();
  }
}

/** Builds generated schemas, and compares what each tenant can read and write in them with whose the rows are. */
export async function compareSchemas(database, { count, seed }) {
  const tally = { schemas: 0, withConstraint: 0, checks: 0, faulty: 0 };
  const faults = [];
  const { options, drop } = await database.create();
  for (const design of designsFor(database, count, seed)) {
    const trial = await tryDesign(database, options, design);
    tally.schemas++;
    tally.withConstraint += Number(trial.isBound);
    tally.checks += trial.checks;
    if (trial.faults.length === 0) continue;
    tally.faulty++;
    for (const kind of new Set(trial.faults.map(({ kind }) => kind))) tally[kind] = (tally[kind] ?? 0) + 1;
    faults.push(JSON.stringify({ ...trial.faults[0], ...design }));
  }
  await drop();
  return { tally, faults };
}
