import fc from 'fast-check';
import { In } from 'typeorm';
import { ITEMS, OWNERS, TAGS } from './data';

const saveOptions = fc.constantFrom(
  {},
  {},
  {},
  { reload: false },
  { chunk: 1 },
  { listeners: false },
  { transaction: false },
);

/**
 * Each is given one side of the comparison, and numbers to choose by. It returns all that its caller could look at.
 * Rows are picked among the hidden ones too, but a new row gets a key that no tenant has.
 */
export const WRITES = {
  async saveNew({ model, manager, row }, [a, b, c], options) {
    const boss = await manager.findOneBy(model.Person, { id: 1 });
    const tags = await manager.find(model.Tag, {
      order: { id: 'ASC', name: 'ASC', score: 'ASC' },
      where: { score: 1 + (c % 3) },
    });
    const owner = Object.assign(new model.Owner(), row(OWNERS + 1 + (a % 5), { name: 'new', boss, tags }));
    // On a row that exists, the stamp in it would make this a change on one side alone.
    const isNew =
      owner.id === undefined ||
      !(await manager.exists(model.Owner, { where: model.keyOf(OWNERS + 1 + (a % 5)), withDeleted: true }));
    if (isNew && !['none', 'columns'].includes(model.spec.audit)) owner.createdBy = boss;
    if (b % 2) owner.items = [Object.assign(new model.Gadget(), row(ITEMS + 1 + (b % 5), { score: 2 }))];
    if (c % 3 === 0) owner.card = row(OWNERS + 1 + (a % 5), { score: 1 });
    await manager.save(owner, options.reload === false ? {} : options);
    return [
      owner,
      boss,
      await manager.save(Object.assign(owner, { score: 3 }), options.reload === false ? {} : options),
    ];
  },

  async saveByKey({ model, manager, row }, [a]) {
    if (model.spec.key === 'increment') return undefined;
    const saved = [];
    for (const name of ['first', 'second'])
      saved.push(await manager.save(model.Owner, row(OWNERS + 1 + (a % 5), { name })));
    return saved;
  },

  async changeOwner({ model, manager, load }, [a, b, c], options) {
    const relations = { items: b % 2 === 0, tags: c % 2 === 0, card: b % 3 === 0, boss: true };
    if (!['none', 'columns'].includes(model.spec.audit)) relations.updatedBy = true;
    const owner = await load(model.Owner, a % OWNERS, relations);
    if (!owner) return undefined;
    const item = await load(model.Item, c % ITEMS);
    if (b % 4 === 0) owner.items.pop();
    if (b % 6 === 2 && item && !owner.items.some((each) => each.id === item.id && each.part === item.part))
      owner.items.push(item);
    if (c % 4 === 0) owner.tags.pop();
    if (owner.items?.[0]) owner.items[0].name = `item ${c}`;
    for (const city of [`a${c}`, `b${c}`]) await manager.save(Object.assign(owner, { place: { city } }), options);
    if (owner.items?.includes(item)) await manager.save(Object.assign(item, { score: 2 }));
    return [owner, item];
  },

  async changeItem({ model, load, saveItem }, [a, b, c], options) {
    const item = await load(model.Item, a % ITEMS, { owner: true }, c % 2 ? 'join' : 'query');
    if (b % 4 === 0 && item) item.owner = b % 8 ? null : ((await load(model.Owner, c % OWNERS)) ?? item.owner);
    for (const name of item ? [`x${c}`, `y${c}`] : []) await saveItem(Object.assign(item, { name }), options);
    return item;
  },

  async saveOneRowTwice({ model, manager, load }, [a, b], options) {
    const copies = [await load(model.Tag, a % TAGS), await load(model.Tag, a % TAGS)];
    if (!copies[0]) return undefined;
    for (const name of [`m${b}`, `n${b}`])
      await manager.save(
        copies.map((tag) => Object.assign(tag, { name })),
        options,
      );
    return copies;
  },

  async shareATag({ model, manager, load }, [a, b, c]) {
    const [tag, ...owners] = [
      await load(model.Tag, c % TAGS),
      await load(model.Owner, a % 5),
      await load(model.Owner, 5 + (b % 5)),
    ];
    if (!tag || owners.includes(null)) return undefined;
    tag.name = `t${a}`;
    await manager.save(
      owners.map((owner) => Object.assign(owner, { tags: [tag] })),
      { chunk: 1 },
    );
    return manager.save(Object.assign(tag, { score: 3 }));
  },

  async insert({ model, manager, row, expectUnstamped }, [a, b]) {
    const values = [row(TAGS + 1 + (a % 9), { name: 'inserted' }), row(TAGS + 11 + (b % 9), { score: 1 })];
    const { identifiers } = await manager.insert(model.Tag, values);
    expectUnstamped(values);
    return [values, identifiers];
  },

  async upsert({ model, manager, row, load, expectUnstamped }, [a, b]) {
    if (model.spec.key === 'increment') return undefined;
    const values = row((await load(model.Tag, a % TAGS)) ? 1 + (a % TAGS) : TAGS + 1 + (a % 9), { name: `u${b}` });
    await manager.upsert(model.Tag, values, model.keyNames);
    expectUnstamped([values]);
    return values;
  },

  async byCondition({ model, manager }, [a, b, c]) {
    const [type, where] = [
      [model.Owner, model.Item][a % 2],
      c % 2 ? model.keyOf(1 + (b % OWNERS)) : { score: In([b % 4, 7]), name: 'bob' },
    ];
    const calls = [
      () => manager.update(type, where, { name: 'cy', score: 1 + (c % 3) }),
      () => manager.increment(type, where, 'score', 1),
      () => manager.delete(type, where),
      () => manager.softDelete(model.Owner, where),
      () => manager.restore(model.Owner, where),
    ];
    return (await calls[(c >> 1) % calls.length]()).affected;
  },

  async remove({ model, manager, load }, [a, b]) {
    const owner = await load(model.Owner, a % OWNERS, { items: b % 2 === 0 });
    if (!owner || b % 3 === 0) return owner && manager.remove(owner);
    await manager.softRemove(owner, { reload: b % 5 > 0 });
    await manager.recover(owner);
    return manager.save(Object.assign(owner, { name: 'back', goneAt: null }));
  },

  async link({ model, manager, load }, [a, b, c]) {
    const [owner, tag, item] = [
      await load(model.Owner, a % OWNERS),
      await load(model.Tag, b % TAGS),
      await load(model.Item, b % ITEMS),
    ];
    if (!owner || !tag || !item) return undefined;
    const relation = (name) => manager.createQueryBuilder().relation(model.Owner, name).of(owner);
    await [() => relation('tags').add(tag), () => relation('tags').remove(tag), () => relation('items').add(item)][
      c % 3
    ]();
    return { items: await relation('items').loadMany(), tags: await relation('tags').loadMany() };
  },

  async tree({ model, manager, row }, [a, b, c]) {
    const nodes = manager.getTreeRepository(model.Node);
    const all = await nodes.find({ relations: { parent: true }, order: { id: 'ASC' } });
    const parent = all[a % all.length];
    // A parent's id is below its child's, so there is no cycle.
    const later = all.filter(({ id }) => id > parent.id);
    const node =
      later[b % 7] ??
      (all.length < 8 && Object.assign(new model.Node(), row(0), { id: all.at(-1).id + 1, part: undefined }));
    if (!node) return { children: await nodes.findDescendants(parent) };
    await nodes.save(Object.assign(node, { parent }));
    for (const each of [node, later.at(-1) === node ? undefined : later.at(-1)])
      if (each) await nodes.save(Object.assign(each, { name: `n${c}` }));
    return [node, await nodes.findTrees()];
  },

  async stale({ model, manager, load, row, expectConflict }, [a, b]) {
    const tag = model.spec.isVersioned && (await load(model.Tag, a % TAGS));
    if (!tag) return undefined;
    const key = model.keyOf(1 + (a % TAGS));
    const upsert = () => manager.upsert(model.Tag, row(1 + (a % TAGS), { name: 'other' }), model.keyNames);
    const changes = [() => manager.update(model.Tag, key, { name: 'other' }), () => manager.delete(model.Tag, key)];
    await [...changes, model.spec.key === 'increment' ? changes[0] : upsert][b % 3]();
    return expectConflict(() => manager.save(Object.assign(tag, { name: 'stale' }), { listeners: b % 2 === 0 }));
  },
};

export const writesAmong = (kinds) =>
  fc.record({
    kind: fc.constantFrom(...kinds),
    numbers: fc.array(fc.nat(999), { minLength: 3, maxLength: 3 }),
    options: saveOptions,
  });
