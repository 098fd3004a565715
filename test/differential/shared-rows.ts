import fc from 'fast-check';
import { inherited, inheritedRules } from './inherited/schema';
import { CELLS, ownColumns, type Schema, SEEN } from './schema';

const orShared = (sql) => sql.replace(/((?:a\.)?tenant_id) = 1/g, '($1 = 1 OR $1 IS NULL)');
const isShared = (row) => row.tenant_id === null;

/** Takes the tenant from about a third of the rows of these tables, from the given one on. */
const withShared = (contents: Schema['contents'], tables, from) =>
  fc.tuple(contents, fc.array(CELLS.x, { minLength: 7, maxLength: 7 })).map(([data, picks]) => ({
    ...data,
    ...Object.fromEntries(
      tables.map((table, shift) => [
        table,
        data[table].map((row, at) => (at >= from && picks[(at + shift) % 7] > 2 ? { ...row, tenant_id: null } : row)),
      ]),
    ),
  }));

const SHARING = ['ta', 'tc'];
const asOwn = (row) => (SHARING.includes(row.t) && isShared(row) ? { ...row, tenant_id: 1 } : row);

/** `tb` has rows without a tenant too, which stay hidden. */
export const sharedColumns: Schema = {
  ...ownColumns,
  options: { tenant: { sharedRows: { tables: SHARING } } },
  contents: withShared(ownColumns.contents, [...SHARING, 'tb'], 0),
  visibleAmong: (all) => all.filter((row) => ownColumns.visibleAmong([asOwn(row)], false).length > 0),
  sharedAmong: (all) => all.filter((row) => SHARING.includes(row.t) && isShared(row)),
  rowSecurity: [
    ...ownColumns.rowSecurity,
    ...ownColumns.rowSecurity
      .filter((sql) => SHARING.some((table) => sql.includes(` ON ${table} `)))
      .map((sql) => orShared(sql).replace('visible', 'shared').replace('USING', 'FOR SELECT USING')),
  ],
};

const ROOTS = ['ta', 'tc', 'tf'];
const [ofStranger, ofCaller] = [{ tenant_id: [null] }, { ...SEEN, tenant_id: [1, null] }].map(inheritedRules);

export const sharedParents: Schema = {
  ...inherited,
  options: { ...inherited.options, tenant: { sharedRows: { tables: ROOTS } } },
  contents: withShared(inherited.contents, ROOTS, 1),
  visibleAmong: ofCaller.visibleAmong,
  sharedAmong: (all) => ofStranger.rules.visibleAmong(all).filter(({ t }) => t !== 'ts'),
  judgesOnlyOthers: true,
  rowSecurity: inherited.rowSecurity.map(orShared),
};
