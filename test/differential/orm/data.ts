import fc from 'fast-check';
import { range } from '../../support/harness';
import { TYPED } from './model';

export const [OWNERS, ITEMS, TAGS, PARTS] = [10, 16, 5, 12];
/** The number of a row that never exists. */
export const MISSING = 90;

const pick = fc.nat(999);
const rows = (count) =>
  fc.array(
    fc.record({ tenantId: fc.constantFrom(1, 1, 1, 2, 3), picks: fc.array(pick, { minLength: 7, maxLength: 7 }) }),
    {
      minLength: count,
      maxLength: count,
    },
  );

/** Rows of three tenants, whose links cross between them. The caller is tenant 1. */
export const datasets = fc.record({ owners: rows(OWNERS), items: rows(ITEMS), tags: rows(TAGS) });

const among = (values, n) => [...values, null][n % (values.length + 1)];

/** Values for `insert()`, by entity. The last row of each is visible, so that both copies count their ids on from it. */
export function valuesOf({ keyOf, spec, types, Owner, Item, Gadget, Part, Tag, Card }, dataset) {
  const common = (list) =>
    list.map(({ tenantId, picks }, at) => ({
      ...keyOf(at + 1),
      tenantId: at === list.length - 1 ? 1 : tenantId,
      name: among(['ann', 'bob', 'cy'], picks[0]),
      score: among([1, 2, 3], picks[1]),
    }));
  const [owners, items, tags] = [dataset.owners, dataset.items, dataset.tags].map(common);
  // The third tenant's owners become the caller's own, in a department outside its scope.
  for (const owner of spec.isScoped ? owners : [])
    Object.assign(owner, owner.tenantId === 3 ? { tenantId: 1, deptId: 2 } : { deptId: 1 });
  const refOf = (row) => row && { ...keyOf(1), ...row };
  const typed = (picks) => TYPED.map((name, at) => [name, () => among(types[at].literals, picks[at + 2]) ?? 'NULL']);
  const linked = items.map((item, at) => ({ ...item, owner: refOf(among(owners, dataset.items[at].picks[2])) }));
  const full = owners.map((owner, at) => {
    const { picks } = dataset.owners[at];
    return { ...owner, ...Object.fromEntries(typed(picks)), place: { city: among(['x', 'y'], picks[6]) } };
  });
  // Other tenants use the same ids.
  const namesakes =
    spec.key === 'withTenant'
      ? range(OWNERS + 6, (n) => ({ ...keyOf(n), tenantId: 4, deptId: 1, name: 'theirs' }))
      : [];
  const parts = range(PARTS, (n) => ({ ...keyOf(n), score: n % 3, item: items[dataset.items[n].picks[3] % ITEMS] }));
  // A key that dangles, and one that only its tenant tells from the caller's.
  if (spec.inherits) {
    linked[4].owner = { ...keyOf(MISSING), tenantId: 1 };
    linked[5].owner = namesakes[0] ?? linked[5].owner;
  }
  // The copy could not hold a visible card of a hidden owner, for its constraint.
  const cardOf = (owner) => ({ ...owner, owner, ...(owner.deptId === 2 && { tenantId: 3 }) });
  return {
    tables: [
      [Owner, [...namesakes, ...full]],
      [Item, linked.filter((_item, at) => at % 3 === 1)],
      [Gadget, linked.filter((_item, at) => at % 3 !== 1)],
      [Tag, tags],
      [Card, owners.filter((_owner, at) => at % 3 === 0).map(cardOf)],
      ...(Part ? [[Part, parts]] : []),
    ],
    pairs: owners.flatMap((owner, at) =>
      tags.filter((_tag, n) => (dataset.owners[at].picks[6] >> n) % 3 === 0).map((tag) => [owner, tag]),
    ),
  };
}

/** The rows of the tables, each with its table's name as `t`. */
export async function rowsOf(source, tables) {
  const rows = [];
  for (const t of tables) rows.push(...(await source.query(`SELECT * FROM ${t}`)).map((row) => ({ t, ...row })));
  return rows;
}
