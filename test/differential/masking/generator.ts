import fc from 'fast-check';
import { Generator } from '../generator';
import { COLUMNS, isMasked } from './model';

/** A text value, and whether a masked column goes into it. */
interface Value {
  sql: string;
  isMasked: boolean;
}

/** Builds reads and writes of text columns, and knows whether one compares a masked value. Every source has an `id`. */
class TextGenerator extends Generator {
  compares = false;
  /** The masked column that a write gives a value, and whether that is what the caller was shown. */
  assigns?: { table: string; column: string; isShown: boolean };

  stored(table, alias = this.alias()) {
    const columns = COLUMNS[table].map((name) => ({ name, isMasked: isMasked(table, name) }));
    return { sql: `${this.name(table)} ${alias}`, alias, columns, isTable: true };
  }

  source(depth) {
    if (depth === 0 || this.int(3) > 0) return this.stored(this.pick('customer', 'card'));
    const [inner, alias] = [this.source(depth - 1), this.alias()];
    if (this.int(2) === 0)
      return {
        sql: `(SELECT ${this.pick('*', `${inner.alias}.*`)} FROM ${inner.sql}) ${alias}`,
        alias,
        columns: inner.columns,
      };
    const values = [0, 1].map(() => this.text([inner], depth - 1));
    const columns = values.map((value, at) => ({ name: ['phone', 'name'][at], isMasked: value.isMasked }));
    const list = values.map(({ sql }, at) => `${sql} AS ${columns[at].name}`).join(', ');
    return { sql: `(SELECT ${inner.alias}.id, ${list} FROM ${inner.sql}) ${alias}`, alias, columns };
  }

  field(sources): Value {
    const source = sources[this.int(sources.length)];
    const { name, isMasked } = source.columns[this.int(source.columns.length)];
    const isBare = sources.length === 1 && this.int(2) === 0;
    return { sql: `${isBare ? '' : `${source.alias}.`}${this.name(name)}`, isMasked };
  }

  text(sources, depth): Value {
    const of =
      (write, count = 1) =>
      () => {
        const values = Array.from({ length: count }, () => this.text(sources, depth - 1));
        return { sql: write(...values.map(({ sql }) => sql)), isMasked: values.some((value) => value.isMasked) };
      };
    if (depth <= 0 || this.int(2) === 0) return this.field(sources);
    return this.pick(
      of((value) => `UPPER(${value})`),
      of((value) => `(${value})`),
      of((value) => `SUBSTR(${value}, 3, 9)`),
      of((value) => `REPLACE(${value}, '*', '-')`),
      of((one, other) => `COALESCE(${one}, ${other})`, 2),
      of((one, other) => (this.on('mariadb') ? `CONCAT(${one}, ${other})` : `${one} || ${other}`), 2),
      of((value) => `CAST(${value} AS ${this.on('mariadb') ? 'CHAR' : 'TEXT'})`),
      of((one, other) => `CASE WHEN ${this.test(sources, depth - 1)} THEN ${one} ELSE ${other} END`, 2),
      () => {
        const inner = this.source(depth - 1);
        const { sql, isMasked } = this.text([inner, ...sources], depth - 1);
        return { sql: `(SELECT ${sql} FROM ${inner.sql} WHERE ${inner.alias}.id = ${sources[0].alias}.id)`, isMasked };
      },
    );
  }

  compared(value: Value) {
    this.compares ||= value.isMasked;
    return value.sql;
  }

  test(sources, depth) {
    const id = `${sources[this.int(sources.length)].alias}.id`;
    if (this.int(5) > 0) return `${id} ${this.pick('>', '<>', '<=')} ${this.number()}`;
    const value = `(${this.compared(this.text(sources, depth))})`;
    return this.pick(`${value} IS NULL`, `${value} LIKE '%1%'`, `LENGTH(${value}) > 4`, () => {
      const inner = this.source(0);
      return `'ann' IN (SELECT ${this.compared(this.field([inner]))} FROM ${inner.sql}) OR ${value} IS NULL`;
    });
  }

  items(sources) {
    const [{ alias, isTable }] = sources;
    const item = () =>
      this.pick(
        () => this.text(sources, 2).sql,
        () => this.text(sources, 2).sql,
        () => `${this.text(sources, 2).sql} AS ${this.alias()}`,
        `${sources.at(-1).alias}.*`,
        this.on('postgres') && `to_json(${this.pick(alias, `${alias}.*`)})`,
        this.on('postgres') && isTable === true && this.pick(alias, `(${alias}).name`, `${alias}::text`),
      );
    return this.pick('*', item, item, () => `${item()}, ${item()}`);
  }

  read() {
    const [one, hasOther] = [this.source(2), this.int(7) < 3];
    return hasOther ? this.readTwo(one, this.source(2)) : this.readOne(one);
  }

  readTwo(one, other) {
    const side = this.pick('', 'LEFT ', 'RIGHT ', !this.on('mariadb') && 'FULL ');
    const join = `${one.sql} ${side}JOIN ${other.sql} ${this.pick('USING (id)', `ON ${one.alias}.id = ${other.alias}.id + 1`)}`;
    return this.pick(
      () => `SELECT ${this.items([one, other])} FROM ${join} WHERE ${this.test([one, other], 1)}`,
      () => `SELECT ${this.items([one, other])} FROM ${join}`,
      () =>
        `SELECT ${this.text([one], 1).sql} FROM ${one.sql} UNION ALL SELECT ${this.text([other], 1).sql} FROM ${other.sql}`,
    );
  }

  readOne(one) {
    return this.pick(
      () => `SELECT ${this.items([one])} FROM ${one.sql} WHERE ${this.test([one], 1)}`,
      () => `WITH w AS (SELECT ${one.alias}.id, ${this.text([one], 1).sql} AS v FROM ${one.sql}) SELECT * FROM w`,
      () => `SELECT COUNT(${this.text([one], 1).sql}), MAX(LENGTH(${this.text([one], 1).sql})) FROM ${one.sql}`,
      () =>
        `SELECT ${one.alias}.id AS n, ${this.compared(this.field([one]))} AS v FROM ${one.sql} ORDER BY ${this.pick('2', 'v')}`,
    );
  }

  write() {
    const table = this.pick('customer', 'card');
    const own = this.stored(table, table);
    const other = this.stored(table === 'card' ? 'customer' : 'card');
    const column = this.pick(...COLUMNS[table].filter((name) => isMasked(table, name)));
    const returning = (isThere = !this.on('mariadb')) =>
      isThere ? ` RETURNING ${this.pick('*', () => this.text([own], 0).sql)}` : '';
    const where = () => `WHERE ${this.test([own], 0)}`;
    const upsert = this.on('mariadb') ? 'ON DUPLICATE KEY UPDATE' : 'ON CONFLICT (id) DO UPDATE SET';
    const assigning = (isShown, value) => ((this.assigns = { table, column, isShown }), `${column} = ${value}`);
    return this.pick(
      () => `UPDATE ${table} SET note = ${this.text([own], 0).sql} ${where()}${returning()}`,
      () =>
        `UPDATE ${table} SET note = (SELECT ${this.text([other, own], 0).sql} FROM ${other.sql} WHERE ${other.alias}.id = ${table}.id) ${where()}`,
      () =>
        `UPDATE ${table} SET ${assigning(true, this.pick(column, `COALESCE(NULL, ${column})`))}, note = ${column} ${where()}`,
      () => `UPDATE ${table} SET ${assigning(false, "'a new value'")} ${where()}${returning()}`,
      () =>
        `INSERT INTO ${table} (id, note) SELECT id + 10, ${this.text([other], 1).sql} FROM ${other.sql}${returning()}`,
      () => `INSERT INTO ${table} (id) VALUES (1) ${upsert} note = ${table}.${column}${returning()}`,
      () => `DELETE FROM ${table} ${where()}${returning()}`,
    );
  }
}

export const statements = (dialect) =>
  fc.noBias(fc.array(fc.nat(5039), { minLength: 200, maxLength: 200 })).map((choices) => {
    const generator = new TextGenerator(choices, dialect);
    const isWrite = generator.int(4) === 0;
    const sql = (isWrite ? generator.write() : generator.read()).replaceAll('§', '');
    return { sql, isWrite, compares: generator.compares, assigns: generator.assigns };
  });
