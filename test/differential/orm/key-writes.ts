import { In } from 'typeorm';
import { ITEMS, MISSING, OWNERS, PARTS, TAGS } from './data';

/** The key of a row that is visible, hidden or missing, as it might come in a request's body. */
const anyKey = (model, count, n) => model.keyOf(n % 13 === 0 ? MISSING : 1 + (n % count));

/** Where the tenant is part of the key, the body may name another. */
const anyRoot = (model, count, n) => ({
  ...anyKey(model, count, n),
  ...(model.spec.key === 'withTenant' && { tenantId: n % 7 === 0 ? 4 : 1 }),
});

const make = (type, values) => Object.assign(new type(), values);

/** Writes that set keys, for the models whose children have no tenant column. They are called as `WRITES` are. */
export const KEY_WRITES = {
  async saveThreeLevels({ model, manager, row }, [a, b, c], options) {
    const part = (n) => make(model.Part, row(PARTS + 1 + (n % 40), { score: 1 }));
    const item = (n, parts) => make(model.Gadget, row(ITEMS + 10 + (n % 40), { name: 'made', parts }));
    const items = [item(b, [part(c), part(c + 1)]), item(b + 1, [part(c + 2)])].slice(0, 1 + (c % 2));
    return manager.save(make(model.Owner, row(OWNERS + 10 + (a % 40), { name: 'deep', items })), options);
  },

  async saveUnderAnyOwner({ model, manager, row }, [a, b, c], options) {
    const owner = b % 6 === 0 ? undefined : anyRoot(model, OWNERS, b);
    const parts = c % 2 ? [make(model.Part, row(PARTS + 1 + (c % 40), { score: 2 }))] : undefined;
    return manager.save(make(model.Gadget, row(ITEMS + 10 + (a % 40), { name: 'under', owner, parts })), options);
  },

  async adoptAnyItem({ model, manager, load }, [a, b, c], options) {
    const owner = await load(model.Owner, a % OWNERS, { items: true });
    if (!owner) return undefined;
    const key = anyKey(model, ITEMS, b);
    const others = owner.items.filter((item) => item.id !== key.id || item.part !== key.part);
    owner.items = [...(c % 2 ? others : []), make((b % ITEMS) % 3 === 1 ? model.Item : model.Gadget, key)];
    return manager.save(owner, options);
  },

  async changeParts({ model, manager, load, row }, [a, b, c], options) {
    const item = await load(model.Item, a % ITEMS, { parts: true });
    if (!item) return undefined;
    if (c % 2) item.parts.pop();
    const added = make(model.Part, c % 3 ? row(PARTS + 1 + (b % 40), { score: 3 }) : model.keyOf(1 + (b % PARTS)));
    item.parts = [...item.parts.filter((each) => each.id !== added.id || each.part !== added.part), added];
    return manager.save(item, options);
  },

  async saveAnyTag({ model, manager, load }, [a, b, c], options) {
    const owner = await load(model.Owner, a % OWNERS, { tags: true });
    if (!owner) return undefined;
    const key = anyRoot(model, TAGS, b);
    // With the cascade, a tag that is not found is inserted, and the copy would give it no tenant.
    if ([true, 'insert'].includes([model.spec.cascades.tags].flat()[0])) key.tenantId = 1;
    owner.tags = [...(c % 2 ? owner.tags.filter((tag) => tag.id !== key.id || tag.part !== key.part) : []), key];
    return manager.save(owner, options);
  },

  async moveToAnyParent({ model, manager, load }, [a, b, c], options) {
    const [type, index, change] = [
      [model.Item, a % ITEMS, { owner: anyRoot(model, OWNERS, b) }],
      [model.Part, a % PARTS, { item: anyKey(model, ITEMS, b) }],
      [model.Card, (a % 4) * 3, { owner: b % 5 ? anyRoot(model, OWNERS, b) : null }],
    ][c % 3];
    if (c % 2)
      return (await manager.update(type, c % 4 === 1 ? model.keyOf(index + 1) : { score: In([1, 2]) }, change))
        .affected;
    const entity = await load(type, index);
    return entity && manager.save(Object.assign(entity, change), options);
  },

  async insertChildren({ model, manager, row }, [a, b, c]) {
    const under = (n, at) =>
      c % 2
        ? row(ITEMS + 10 + ((a + at) % 40), { owner: anyRoot(model, OWNERS, n) })
        : row(PARTS + 1 + ((a + at) % 40), { item: anyKey(model, ITEMS, n) });
    const values = [b, c].slice(0, 1 + (a % 2)).map(under);
    return (await manager.insert(c % 2 ? model.Item : model.Part, values)).identifiers;
  },

  async upsertAnyItem({ model, manager }, [a, b]) {
    if (model.spec.key === 'increment') return;
    const values = { ...model.keyOf(1 + (a % (ITEMS + 4))), name: 'upserted', owner: anyRoot(model, OWNERS, b) };
    await manager.upsert(model.Item, values, model.itemKeyNames);
  },

  async linkAnyRows({ model, manager, judged }, [a, b, c]) {
    const [owner, tag, item] = [anyRoot(model, OWNERS, a), anyRoot(model, TAGS, b), anyKey(model, ITEMS, b)];
    const relation = (type, name, key) => manager.createQueryBuilder().relation(type, name).of(key);
    const [tags, items] = ['tags', 'items'].map((name) => relation(model.Owner, name, owner));
    const calls = [
      () => tags.add(tag),
      () => tags.add([tag, anyRoot(model, TAGS, b + 1)]),
      () => tags.remove(tag),
      () => items.add(item),
      () => items.remove(item),
      () => relation(model.Item, 'owner', item).set(owner),
      () => relation(model.Item, 'owner', item).set(null),
    ];
    // Like a save, add() is refused a child that it cannot see.
    await judged(calls[c % calls.length], c % calls.length === 3 ? [{ items: [item] }] : []);
    return { items: await items.loadMany(), tags: await tags.loadMany() };
  },

  async growUnderAnyNode({ model, manager, row }, [a, b]) {
    const nodes = manager.getTreeRepository(model.Node);
    const [last] = await nodes.find({ order: { id: 'DESC' } });
    const parent = { id: [100, 200, 300, MISSING][a % 4] + (b % 4) };
    if (last.id > 110) return undefined;
    await nodes.save(make(model.Node, { ...row(0), id: last.id + 1, part: undefined, parent }));
    return { children: await nodes.findDescendants(parent) };
  },

  async touchChildren({ model, manager }, [a, b]) {
    const type = [model.Part, model.Card, model.Item][a % 3];
    const where = b % 2 ? anyKey(model, PARTS, b) : { score: In([1, 2]) };
    const { affected } = await (a % 4 ? manager.update(type, where, { name: 'touched' }) : manager.delete(type, where));
    return {
      affected,
      rows: await manager.find(type),
      pairs: { rows: await manager.query('SELECT * FROM owner_tag') },
    };
  },
};
