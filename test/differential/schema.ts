import fc from 'fast-check';
import { Generator } from './generator';

/** The tables that generated statements run on. A row is an object of its columns, with its table's name as `t`. */
export interface Schema {
  /** Each table's columns after id, x and y. A table comes after those that its constraints name. */
  columns: Record<string, string[]>;
  /** Only the guarded database has these. */
  constraints?: Record<string, string[]>;
  entities?: unknown[];
  /** Further options of the guard. */
  options?: object;
  /** Each table's rows, which are numbered from 1. */
  contents: fc.Arbitrary<Record<string, object[]>>;
  Generator: typeof Generator;
  visibleAmong(rows, scopeInherits);
  /** A visible row as the caller is shown it, where columns are hidden. Only reads are then compared. */
  shown?(row);
  /** The rows that every tenant sees. No write may change them. */
  sharedAmong?(rows);
  /** The copy cannot tell what a write does to the caller's rows, so it is judged by the others alone. */
  judgesOnlyOthers?: boolean;
  /** The same rules, as PostgreSQL's policies. */
  rowSecurity: string[];
  /** By dialect, the reasons for which the guard may refuse a valid write as unsafe. */
  declines?: Record<string, string[]>;
  /** The failure that a write must end in, given what it does to the copy. */
  failureDue?(change, scopeInherits): { verdict: string; accepts(error): boolean; isOptional?: boolean } | undefined;
}

export const principal = { tenantId: 1, userId: 7, scopes: [{ type: 'custom', deptIds: [1, 2] }, { type: 'self' }] };
export const SCOPED = ['tenant_id', 'env', 'dept_id', 'create_id'];
export const SCOPED_ROWS = "tenant_id = 1 AND env IN ('pre', 'all') AND (dept_id IN (1, 2) OR create_id = 7)";
/** The values that the caller sees, by column. */
export const SEEN = { tenant_id: [1], env: ['pre', 'all'] };
export const isInScope = (row) => [1, 2].includes(row.dept_id) || row.create_id === 7;

const small = fc.constantFrom(1, 2, 3, 4, null);
export const CELLS = {
  x: small,
  y: small,
  tenant_id: fc.constantFrom(1, 1, 1, 2),
  env: fc.constantFrom('pre', 'pre', 'all', 'prod'),
  dept_id: fc.constantFrom(1, 2, 3, null),
  create_id: fc.constantFrom(7, 8),
};

const columns = { ta: SCOPED, tb: SCOPED, tc: ['tenant_id'], ts: [] };
const rows = fc.array(fc.record(CELLS), { minLength: 2, maxLength: 7, size: 'max' });
const isScopedRow = (row) => row.tenant_id === 1 && SEEN.env.includes(row.env) && isInScope(row);
const IS_VISIBLE = { ta: isScopedRow, tb: isScopedRow, tc: (row) => row.tenant_id === 1, ts: () => true };

/** Every protected table has the columns that it is filtered by. */
export const ownColumns: Schema = {
  columns,
  contents: fc.record(Object.fromEntries(Object.keys(columns).map((table) => [table, rows]))),
  Generator,
  visibleAmong: (all) => all.filter((row) => IS_VISIBLE[row.t](row)),
  rowSecurity: Object.entries({ ta: SCOPED_ROWS, tb: SCOPED_ROWS, tc: 'tenant_id = 1', ts: '1 = 1' }).map(
    ([table, condition]) => `CREATE POLICY visible ON ${table} USING (${condition})`,
  ),
};
