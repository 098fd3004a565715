import fc from 'fast-check';

const COLUMNS = ['id', 'x', 'y'];
/**
 * Stands for a parameter until the statement is complete, since parts are not generated in the order of the text.
 * One that ends in `!` gets no cast on PostgreSQL.
 */
export const PARAMETER = /§(\w+)(!?)§/g;

/** Builds one statement from a list of choices. Every table, CTE and subquery in FROM has the columns id, x and y. */
export class Generator {
  tables = ['ta', 'tb', 'tc', 'ts'];
  private at = 0;
  private aliases = 0;
  protected hasWith = false;
  /** The ids that an INSERT gives, and its table. */
  inserted?: { table: string; ids: number[] };
  /** For a locking read, the table of each id that it selects. */
  lockedTables?: string[];

  constructor(
    private readonly choices: number[],
    private readonly dialect: string,
    /** Whether a second connection can look for locks. */
    private readonly isServer = false,
  ) {}

  int(below) {
    return (this.choices[this.at++] ?? 0) % below;
  }

  /** One of the options. A function is called; `false` is an option that the dialect lacks. */
  pick(...options) {
    const open = options.filter((option) => option !== false);
    const chosen = open[this.int(open.length)];
    return typeof chosen === 'function' ? chosen() : chosen;
  }

  on(...dialects) {
    return dialects.includes(this.dialect);
  }

  gap() {
    if (this.int(6) < 5) return ' ';
    return this.pick(
      '\n\t',
      '/**/',
      " /* FROM ta ' */ ",
      ' -- JOIN tb "\n',
      this.on('postgres') && ' /* a /* FROM */ tc */ ',
      this.on('mariadb') && " # it's ?\n",
    );
  }

  name(name) {
    if (this.int(3) < 2) return name;
    if (this.on('mariadb')) return `\`${name}\``;
    return this.pick(
      `"${name}"`,
      name.toUpperCase(),
      this.on('sqlite') && `[${name}]`,
      this.on('sqlite') && `\`${name}\``,
    );
  }

  number() {
    const value = this.int(5);
    return this.int(4) < 3 ? String(value) : `§${value}§`;
  }

  column(scope) {
    return scope.length === 0
      ? String(this.int(5))
      : `${scope[this.int(scope.length)]}.${this.name(this.pick(...COLUMNS))}`;
  }

  value(scope, ctes, depth) {
    const column = () => this.column(scope);
    return this.pick(
      column,
      column,
      column,
      () => `COALESCE(${column()}, ${this.number()})`,
      () => `${column()} + 1`,
      depth > 0 && (() => `CASE WHEN ${this.condition(scope, ctes, depth - 1)} THEN ${column()} ELSE 0 END`),
      depth > 0 &&
        (() => `(${this.select(scope, ctes, depth - 1, (own) => this.pick('COUNT(*)', `MAX(${this.column(own)})`))})`),
    );
  }

  condition(scope, ctes, depth) {
    const column = () => this.column(scope);
    const inner = () => this.condition(scope, ctes, depth - 1);
    const equal = () => `${column()} = ${column()}`;
    return this.pick(
      equal,
      equal,
      () => `${column()} ${this.pick('<', '>=', '<>')} ${this.number()}`,
      () => `${column()} IS ${this.pick('', 'NOT ')}NULL`,
      () =>
        `${equal()} ${this.pick('OR', 'AND', this.on('mariadb') && 'XOR', this.on('mariadb') && '||')} ${column()} BETWEEN 1 AND 3`,
      () => `'FROM ta'' WHERE ${this.on('mariadb') ? "\\' " : '\\'}' <> '?' AND ${equal()}`,
      this.on('postgres', 'sqlite') && (() => `${column()} IS DISTINCT FROM ${column()}`),
      depth > 0 && (() => `${inner()}${this.gap()}OR ${inner()}`),
      depth > 0 && (() => `NOT (${inner()})`),
      depth > 0 && (() => `${this.pick('', 'NOT ')}EXISTS (${this.select(scope, ctes, depth - 1, () => '1')})`),
      depth > 0 &&
        (() =>
          `${column()} ${this.pick('IN', 'NOT IN')} (${this.select(scope, ctes, depth - 1, (own) => this.column(own))})`),
      depth > 0 &&
        this.on('postgres', 'mariadb') &&
        (() => `${column()} > ANY (${this.select(scope, ctes, depth - 1, (own) => this.column(own))})`),
    );
  }

  alias() {
    return `t${this.aliases++}`;
  }

  table(ctes, taken) {
    const table = this.pick(...this.tables, ...ctes);
    const schema =
      this.tables.includes(table) && !this.on('mariadb') && this.int(8) === 7
        ? this.on('sqlite')
          ? 'main.'
          : 'public.'
        : '';
    const exposed = this.pick(this.alias(), this.alias(), !taken.has(table) && table, !taken.has('ts') && 'ts');
    taken.add(exposed);
    const alias = exposed === table ? '' : `${this.gap()}${this.pick('', 'AS ')}${this.name(exposed)}`;
    return { sql: schema + this.name(table) + alias, names: [exposed], table };
  }

  primary(ctes, depth, taken) {
    if (depth === 0 || this.int(6) < 5) return this.table(ctes, taken);
    const alias = this.alias();
    return { sql: `(${this.query([], ctes, depth - 1)}) ${alias}`, names: [alias] };
  }

  joins(count, ctes, depth, taken) {
    if (count === 1) return this.primary(ctes, depth, taken);
    const rightCount = this.int(3) < 2 ? 1 : 1 + this.int(count - 1);
    const left = this.joins(count - rightCount, ctes, depth, taken);
    const right = this.joins(rightCount, ctes, depth, taken);
    const names = [...left.names, ...right.names];
    const side = this.pick('', 'INNER ', 'LEFT ', 'LEFT OUTER ', 'RIGHT ', !this.on('mariadb') && 'FULL ');
    const form =
      count > 2 ? this.pick('on', 'on', 'on', 'cross') : this.pick('on', 'on', 'on', 'cross', 'using', 'natural');
    const isBracketed = rightCount > 1 && (form !== 'on' || this.on('sqlite') || this.int(2) === 0);
    const operand = this.gap() + (isBracketed ? `(${right.sql})` : right.sql);
    if (form === 'cross') return { sql: `${left.sql} CROSS JOIN${operand}`, names };
    if (form === 'natural') return { sql: `${left.sql} NATURAL ${side}JOIN${operand}`, names };
    if (form === 'using') return { sql: `${left.sql} ${side}JOIN${operand} USING (${this.pick(...COLUMNS)})`, names };
    const link = `${this.column(left.names)} = ${this.column(right.names)}`;
    const more =
      side !== 'FULL ' && this.int(3) === 2
        ? ` ${this.pick('AND', 'OR')} ${this.condition(names, ctes, Math.max(0, depth - 1))}`
        : '';
    return { sql: `${left.sql}${this.gap()}${side}JOIN${operand} ON ${link}${more}`, names };
  }

  /** Joins of plain tables, mostly by name, which give the guard no condition to put a filter in. */
  chain(sides) {
    const taken = new Set();
    const leaves = Array.from({ length: this.pick(2, 2, 3, 4) }, () => this.table([], taken));
    const column = this.pick(...COLUMNS);
    const sql = leaves.slice(1).reduce((left, right, at) => {
      const join = `${this.pick(...sides)}JOIN ${right.sql}`;
      const isLast = at === leaves.length - 2;
      const on = () => `${left} ${join} ON ${this.column(leaves[at].names)} = ${this.column(right.names)}`;
      return this.pick(
        `${left} ${join} USING (${column})`,
        `${left} ${join} USING (${column})`,
        at === 0 && isLast && `${left} NATURAL ${join}`,
        isLast && on,
      );
    }, leaves[0].sql);
    return { sql, leaves, names: leaves.flatMap(({ names }) => names) };
  }

  /** The order and the values of a `*` must be the server's own. */
  star() {
    const { sql, names } = this.chain(['', 'LEFT ', 'LEFT ', 'RIGHT ', !this.on('mariadb') && 'FULL ']);
    return `SELECT ${this.pick('*', '*', `${names.at(-1)}.*`, `*, ${this.column(names)} AS z`)} FROM ${sql}${this.where(names, [], 1)}`;
  }

  lockingRead() {
    const { sql, names, leaves } = this.chain(['', 'LEFT ', 'RIGHT ']);
    this.lockedTables = leaves.map(({ table }) => table);
    // PostgreSQL locks no table that an outer join can null, and MariaDB has no OF.
    const of = this.on('postgres') ? ` OF ${sql.includes('RIGHT') ? names.at(-1) : names[0]}` : '';
    const mode = this.pick(`FOR UPDATE${of}`, this.on('postgres') ? `FOR SHARE${of}` : 'LOCK IN SHARE MODE');
    return `SELECT ${names.map((name, at) => `${name}.id AS c${at}`).join(', ')} FROM ${sql}${this.where(names, [], 0)} ${mode}`;
  }

  read() {
    const form = this.int(12);
    if (form === 11 && this.isServer) return this.lockingRead();
    return form === 10 ? this.star() : this.query([], [], this.pick(1, 2));
  }

  from(ctes, depth, taken = new Set()) {
    const first = this.joins(depth > 0 ? this.pick(1, 2, 2, 3, 4) : this.pick(1, 1, 2), ctes, depth, taken);
    if (this.int(8) < 7) return first;
    if (this.on('postgres') && this.int(2) === 1) {
      const alias = this.alias();
      return {
        sql: `${first.sql} LEFT JOIN LATERAL (${this.query(first.names, ctes, 0)}) ${alias} ON TRUE`,
        names: [...first.names, alias],
      };
    }
    const second = this.joins(this.pick(1, 2), ctes, 0, taken);
    return { sql: `${first.sql}, ${second.sql}`, names: [...first.names, ...second.names] };
  }

  where(scope, ctes, depth) {
    return this.int(3) === 0 ? '' : `${this.gap()}WHERE${this.gap()}${this.condition(scope, ctes, depth)}`;
  }

  select(outer, ctes, depth, list, tail = () => '') {
    const { sql, names } = this.from(ctes, depth);
    return `SELECT ${list(names)}${this.gap()}FROM${this.gap()}${sql}${this.where([...names, ...outer], ctes, depth)}${tail(names)}`;
  }

  term(outer, ctes, depth) {
    if (this.int(6) < 5) {
      const list = (own) =>
        COLUMNS.map((name) => `${this.value(own, ctes, name === 'y' ? depth : 0)} AS ${name}`).join(', ');
      return this.select(outer, ctes, depth, (own) => this.pick('', '', 'DISTINCT ') + list(own));
    }
    const having = () => this.pick('', () => ` HAVING COUNT(*) >= ${this.value([], ctes, depth)}`);
    return this.select(
      outer,
      ctes,
      depth,
      ([own]) => `${own}.x AS id, COUNT(*) AS x, MAX(${own}.y) AS y`,
      ([own]) => ` GROUP BY ${own}.x${having()}`,
    );
  }

  /** A CTE may take a table's name, and its body may name itself or a later one, which each dialect reads its own way. */
  with(ctes, depth) {
    // MariaDB 10.11 crashes on some nested WITH clauses, without any guard.
    if (depth === 0 || this.int(4) < 3 || (this.hasWith && this.on('mariadb'))) return { sql: '', ctes };
    this.hasWith = true;
    const names = [...new Set([this.pick('w1', ...this.tables), this.pick('w1', 'w2', 'tb')])];
    const bodies = names.map((name, at) => {
      const body = this.query([], [...ctes, ...names.slice(0, at)], depth - 1);
      // SQLite would take a union that names its own CTE for a recursion, which may never end.
      return `${this.name(name)} AS (${this.on('sqlite') && body.includes('UNION') ? `SELECT * FROM (${body})` : body})`;
    });
    return { sql: `WITH ${bodies.join(', ')} `, ctes: [...ctes, ...names] };
  }

  query(outer, inSight, depth) {
    const { sql: prefix, ctes } = this.with(inSight, depth);
    let sql = this.term(outer, ctes, depth);
    if (this.int(5) === 4) {
      const second = this.term(outer, ctes, Math.max(0, depth - 1));
      sql += ` ${this.pick('UNION', 'UNION ALL', 'EXCEPT', 'INTERSECT')} ${this.pick(second, !this.on('sqlite') && `(${second})`)}`;
    }
    return prefix + sql + this.pick('', '', ' ORDER BY 1', ` ORDER BY 1, 2, 3 LIMIT ${1 + this.int(6)}`);
  }

  /** What an INSERT has besides id, x and y: columns, their cells in a SELECT and in VALUES, and an upsert's assignments. */
  further(table): Record<string, (...given) => string> {
    const isScoped = table === 'ta' || table === 'tb';
    const cells = () => (isScoped ? ', 1' : '');
    return { columns: () => (isScoped ? ', dept_id' : ''), selected: cells, listed: cells, assigned: () => '' };
  }

  insert(table) {
    const { columns, selected, listed, assigned } = this.further(table);
    const into = `INSERT INTO ${this.name(table)} (id, x, y${columns()})`;
    if (this.int(3) === 0) {
      const list = `1000 + ROW_NUMBER() OVER (ORDER BY q.id, q.x, q.y), q.x, q.y${selected()}`;
      return `${into} SELECT ${list} FROM (${this.query([], [], 1)}) q`;
    }
    const ids = [...new Set([1 + this.int(12), 1 + this.int(20)])];
    this.inserted = { table, ids };
    const values = ids
      .map((id) => `(${id}, ${this.number()}, ${this.value([], [], table === 'ts' ? 1 : 0)}${listed(id, ids)})`)
      .join(', ');
    if (this.int(4) === 0) return `${into} VALUES ${values}`;
    if (this.on('mariadb'))
      return `${into} VALUES ${values} ON DUPLICATE KEY UPDATE x = VALUES(x), y = y + 1${assigned()}`;
    return `${into} VALUES ${values} ON CONFLICT (id) DO UPDATE SET x = excluded.x${assigned()}${this.where([table], [], 1)}${this.pick('', ' RETURNING id, x, y')}`;
  }

  change(table) {
    const others = () => this.from([], 0, new Set([table]));
    const returning = this.pick('', !this.on('mariadb') && ` RETURNING ${table}.id`);
    const joined = (verb) => {
      const { sql, names } = others();
      return `${verb} ${sql} WHERE ${table}.x = ${this.column(names)} AND (${this.condition([table, ...names], [], 1)})`;
    };
    const mysqlJoin = () => {
      const { sql, names } = this.table([], new Set([table]));
      return [
        `${table} ${this.pick('', 'LEFT ', 'RIGHT ')}JOIN ${sql} ON ${table}.x = ${this.column(names)}`,
        this.where([table, ...names], [], 0),
      ];
    };
    return this.pick(
      () => `UPDATE ${this.name(table)} SET y = ${this.number()}${this.where([table], [], 2)}${returning}`,
      table === 'ts' &&
        (() => `UPDATE ts SET y = (SELECT MAX(o.y) FROM ${this.pick('ta', 'tb', 'tc')} o WHERE o.x = ts.x)`),
      () => `DELETE FROM ${this.name(table)}${this.where([table], [], 2)}${returning}`,
      !this.on('mariadb') && (() => joined(`UPDATE ${table} SET y = 9 FROM`)),
      this.on('postgres') && (() => joined(`DELETE FROM ${table} USING`)),
      this.on('postgres') &&
        (() =>
          `WITH gone AS (DELETE FROM ${table}${this.where([table], [], 1)} RETURNING id, x, y) ${this.term([], ['gone'], 1)}`),
      this.on('mariadb') && (() => `UPDATE ${mysqlJoin().join(` SET ${table}.y = 9`)}`),
      this.on('mariadb') && (() => `DELETE ${table} FROM ${mysqlJoin().join('')}`),
    );
  }

  /** Below 7 is a query, below 9 an UPDATE or DELETE, and 9 an INSERT. */
  kind() {
    return this.int(10);
  }

  statement() {
    const kind = this.kind();
    const text =
      kind < 7
        ? this.read()
        : kind < 9
          ? this.change(this.pick(...this.tables))
          : this.insert(this.pick(...this.tables));
    const parameters = [];
    const sql = text.replace(PARAMETER, (_mark, value, isBare) => {
      parameters.push(JSON.parse(value));
      return this.on('postgres') ? `$${parameters.length}${isBare ? '' : '::int'}` : '?';
    });
    return {
      sql: sql + this.pick('', '', ';', ' -- end'),
      parameters,
      isWrite: kind >= 7,
      inserted: this.inserted,
      lockedTables: this.lockedTables,
    };
  }
}

export const statements = (dialect, Kind = Generator, isServer = false) =>
  fc
    .noBias(fc.array(fc.nat(719_999), { minLength: 400, maxLength: 400 }))
    .map((choices) => new Kind(choices, dialect, isServer).statement());
