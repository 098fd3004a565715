import { keyOf } from './build';

const TENANTS = [1, 2];

/** No database takes two values for equal unless this does. */
const loosely = (value) => String(Number(value) || String(value).trimEnd().toLowerCase());

/** Every database takes two values for equal if this does. CHAR pads its values, and that does not count. */
const strictly = (type) => (value) => (type.startsWith('char') ? value.trimEnd() : String(value));

/** Where there is no constraint, a row must go to a tenant only if no comparison could give it to another. */
function byValues(row, parents, design) {
  const tenantsBy = (ofParent, ofChild) =>
    parents
      .filter((parent) => ofParent(parent.k) === ofChild(row.k) && (!keyOf(design)[1] || parent.part === row.part))
      .map((parent) => parent.tenant_id);
  const [near, sure] = [tenantsBy(loosely, loosely), tenantsBy(strictly(design.types[0]), strictly(design.types[1]))];
  const may = TENANTS.filter((tenant) => near.includes(tenant) && sure.every((each) => each === tenant));
  return { may, must: sure.length > 0 && new Set(near).size === 1 ? may : [] };
}

/**
 * For each row of the child, the tenants that `must` see it and those that `may`. Where a constraint holds, the database
 * says whose the row is: it cannot be inserted once that tenant's parents are gone.
 */
export async function ownersOf({ raw, undoing, insert, rows }, design, names) {
  const parents = await raw(`SELECT * FROM ${names.parent}`);
  const stored = await raw(`SELECT * FROM ${names.child}`);
  const owners = new Map(stored.map((row) => [row.id, byValues(row, parents, design)]));
  const bound = rows.filter(({ boundTo }) => boundTo);
  if (bound.length === 0) return owners;
  await undoing(async () => {
    await raw(`DELETE FROM ${names.child}`);
    if (design.child === 'strayHeir') await raw(`DELETE FROM ${names.stray} WHERE tenant_id = 1`);
    await raw(`DELETE FROM ${names.parent} WHERE tenant_id = 1`);
    for (const { table, boundTo, ...row } of bound) {
      const may = [(await insert(table, row)) ? 2 : 1];
      // A row with a constraint to a further table also has the key that its table inherits.
      // And an index with a finer collation lets a constraint point at the rows of both tenants.
      const isShaky =
        boundTo === names.stray || (design.index === 'otherCollation' && design.types[0].includes('caseless'));
      const must = isShaky ? owners.get(row.id).must.filter((each) => each === may[0]) : may;
      owners.set(row.id, { may, must });
    }
  });
  return owners;
}
