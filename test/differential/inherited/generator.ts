import { Generator, PARAMETER } from '../generator';
import { ALWAYS_VISIBLE, COLUMNS, keysOf } from './tables';

const listOf = (parts) => parts.map((part) => `, ${part}`).join('');
const FIXED = { ta: { dept_id: '1' }, tb: { part: '1' } };

/** Adds writes that set keys. Most values are ones that the caller may use, or few writes of several keys would pass. */
export class KeyGenerator extends Generator {
  tables = Object.keys(COLUMNS);
  /**
   * A query for each row that an INSERT offers, which gives its keys even if it is not written. A SELECT offers one
   * without an id, which tells the keys that are plainly null.
   */
  private proposals = [];

  kind() {
    return this.pick(0, 0, 0, 0, 7, 7, 7, 9, 9, 9);
  }

  id(key, column) {
    if (key.referenced[key.columns.indexOf(column)] === 'part') return this.int(8) < 7 ? 1 : 2;
    return this.int(4) < 3 ? this.pick(...ALWAYS_VISIBLE) : this.pick(3, 4, 5, 6, 7, 11);
  }

  /** A value for one column of a key. `row` names the source that it may be computed from. */
  pointer(key, column, row?) {
    const id = () => this.id(key, column);
    const referenced = key.referenced[key.columns.indexOf(column)];
    const lookUp = (table, name, where = '') =>
      `(SELECT ${this.pick('MIN', 'MAX')}(o.${name}) FROM ${table} o${where})`;
    // SQLite lets a correlated subquery see the rows that the statement has changed so far.
    const other = () => this.pick(...this.tables.filter((table) => table !== key.table));
    return this.pick(
      () => `${id()}`,
      () => `${id()}`,
      () => `${id()}`,
      () => `§${id()}!§`,
      () => `§${id()}!§`,
      () => this.pick('NULL', '§null!§', 'NULLIF(1, 1)'),
      () => this.pick(`§${id()}§ + 0`, `COALESCE(NULL, ${id()})`, `(${id()})`),
      () => lookUp(key.parent, referenced, this.pick('', ` WHERE o.x <> ${this.number()}`)),
      () => this.pick(lookUp(other(), this.pick('id', 'x')), `(SELECT ${id()})`),
      Boolean(row) &&
        (() =>
          this.pick(
            () => `${row}.${this.pick('id', 'x', 'y')}`,
            () => `CASE WHEN ${row}.x > ${this.number()} THEN ${id()} ELSE ${id()} END`,
            () => lookUp(other(), 'id', ` WHERE o.x = ${row}.x`),
          )),
    );
  }

  further(table) {
    const keys = keysOf(table).filter((key) => this.int(8) < (key.owns ? 7 : 4));
    const fixed = FIXED[table] ?? {};
    const columns = [...Object.keys(fixed), ...keys.flatMap((key) => key.columns)];
    const cells = (row, sibling) => [
      ...Object.values(fixed),
      ...keys.flatMap((key) =>
        key.columns.map((column) => (key.parent === table && this.int(2) ? sibling() : this.pointer(key, column, row))),
      ),
    ];
    const propose = (id, values) => {
      const named = COLUMNS[table].map((column) => `${values[columns.indexOf(column)] ?? 'NULL'} AS ${column}`);
      this.proposals.push(`SELECT '${table}' AS t, ${id} AS id${listOf(named)}`.replace(PARAMETER, '$1'));
    };
    const next = '1001 + ROW_NUMBER() OVER (ORDER BY q.id, q.x, q.y) % 2';
    const offered = (column) => (this.on('mariadb') ? `VALUES(${column})` : `excluded.${column}`);
    return {
      columns: () => listOf(columns.map((column) => this.name(column))),
      selected: () => {
        const values = cells('q', () => this.pick('1001', '1003', next));
        // The guard may read a source whose keys it checks through a CTE, and nested ones can crash MariaDB.
        if (keys.length > 0) this.hasWith = true;
        propose(
          'NULL',
          values.map((value) => (/^(NULL|§null!§)$/.test(value) ? value : ALWAYS_VISIBLE[0])),
        );
        return listOf(values);
      },
      listed: (id, ids) => {
        const values = cells(undefined, () => this.pick(`${this.pick(...ids)}`, `§${this.pick(...ids)}!§`));
        propose(id, values);
        return listOf(
          values.map((value) => (value === 'NULL' && !this.on('sqlite') ? this.pick(value, 'DEFAULT') : value)),
        );
      },
      assigned: () =>
        listOf(this.int(3) === 0 ? [] : this.assignments(table, table, offered).map((pair) => pair.join(' = '))),
    };
  }

  /** Columns and values, for some of the table's keys, or for part of a composite one. */
  assignments(table, row, special = (column) => `${table}.${column}`) {
    const keys = keysOf(table);
    if (keys.length === 0) return [];
    const first = this.pick(...keys);
    return keys
      .filter((key) => key === first || this.int(4) === 3)
      .flatMap((key) =>
        this.pick(key.columns, key.columns, () => [this.pick(...key.columns)]).map((column) => [
          column,
          this.int(4) === 3 ? special(column) : this.pointer(key, column, row),
        ]),
      );
  }

  /** Rows that are skipped if they conflict, which they do only with visible ones. */
  insertOrSkip(table) {
    const { columns, listed } = this.further(table);
    const ids = [this.pick(...ALWAYS_VISIBLE, 20), 21, 22].slice(0, 1 + this.int(3));
    const rest = `INTO ${table} (id, x, y${columns()}) VALUES ${ids.map((id) => `(${id}, 1, 2${listed(id, ids)})`).join(', ')}`;
    if (this.on('mariadb')) return `INSERT IGNORE ${rest}`;
    return this.pick(`INSERT ${rest} ON CONFLICT DO NOTHING`, this.on('sqlite') && `INSERT OR IGNORE ${rest}`);
  }

  insertWithParent() {
    const parent = 'INSERT INTO ta (id, x, y, dept_id) VALUES (30, 1, 2, 1) RETURNING id';
    const into = `INSERT INTO ${this.pick('tb', 'tc')} (id, x, y, ta_id)`;
    return `WITH made AS (${parent}) ${into} SELECT 30, 1, 2, ${this.pick('id', 'id', '30', 'id + 1', '3')} FROM made`;
  }

  insert(table) {
    const form = this.int(16);
    if (form === 15 && this.on('postgres')) return this.insertWithParent();
    return form < 14 ? super.insert(table) : this.insertOrSkip(table);
  }

  /** The join is on the other table's id, so that a row has at most one value to take. */
  updateFromJoin(table) {
    const [other, on] = [`${this.pick(...this.tables.filter((each) => each !== table))} j`, `j.id = ${table}.x`];
    const pairs = this.assignments(table, 'j', () => `j.${this.pick('id', 'y')}`);
    const set = (prefix) => pairs.map(([column, value]) => `${prefix}${column} = ${value}`).join(', ');
    return this.on('mariadb')
      ? `UPDATE ${table} ${this.pick('', 'LEFT ')}JOIN ${other} ON ${on} SET ${set(`${table}.`)}`
      : `UPDATE ${table} SET ${set('')} FROM ${other} WHERE ${on}`;
  }

  updateKeys(table) {
    const pairs = this.assignments(table, table);
    const set =
      pairs.length > 1 && !this.on('mariadb') && this.int(4) === 3
        ? `(${pairs.map(([column]) => column).join(', ')}) = (${pairs.map(([, value]) => value).join(', ')})`
        : pairs.map(([column, value]) => `${this.name(column)} = ${value}`).join(', ');
    const where = this.pick(` WHERE id = ${1 + this.int(5)}`, () => this.where([table], [], 1));
    const returning = this.pick('', !this.on('mariadb') && ` RETURNING id, ${pairs[0][0]}`);
    return `UPDATE ${this.name(table)} SET ${set}${this.pick('', ', y = 8')}${where}${returning}`;
  }

  change(table) {
    const form = keysOf(table).length > 0 ? this.int(8) : 0;
    if (form < 3) return super.change(table);
    return form < 7 ? this.updateKeys(table) : this.updateFromJoin(table);
  }

  statement() {
    return { ...super.statement(), proposals: this.proposals };
  }
}
