import { AllowFullTableWrite } from 'nestjs-data-guard';
import { EntitySchema, In } from 'typeorm';
import { beforeAll, beforeEach, describe, it, onTestFinished } from 'vitest';
import { databases } from '../../support/databases';
import { trees } from '../../support/entities';
import { expectRefusal, under, useDatabase } from '../../support/harness';

const key = { type: Number, primary: true };
const text = { type: String, nullable: true };
const [, nestedSet, materializedPath] = trees;

const entities = [
  new EntitySchema({
    name: 'film',
    columns: { id: key, title: text, gone: { type: Date, deleteDate: true, nullable: true }, year: text },
    indices: [{ columns: ['gone', 'year'] }],
    relations: {
      actors: { type: 'many-to-many', target: 'actor', joinTable: true },
      scenes: { type: 'one-to-many', target: 'scene', inverseSide: 'film' },
    },
  } as never),
  new EntitySchema({ name: 'actor', columns: { id: key } }),
  new EntitySchema({
    name: 'scene',
    columns: { act: key, place: key },
    relations: { film: { type: 'many-to-one', target: 'film', inverseSide: 'scenes' } },
  } as never),
  new EntitySchema({ name: 'seat', columns: { id: { ...key, transformer: { to: (id) => id, from: (id) => id } } } }),
  nestedSet,
  materializedPath,
];
const scenes = [1, 2].map((place) => ({ act: 1, place }));

describe.each(databases)("the lint and TypeORM's own SQL on $name", (database) => {
  const t = useDatabase(database, { entities });
  const films = { id: In([1, 2]) };
  const linking = (relation) => t.dataSource.createQueryBuilder().relation('film', relation).of(3);
  beforeAll(async () => {
    await t.repo('actor').save([{ id: 1 }, { id: 2 }]);
    await t.repo('film').save([{ id: 1, actors: [{ id: 1 }, { id: 2 }] }, { id: 2 }, { id: 3 }]);
    await t.repo('scene').save(scenes.map((scene) => ({ ...scene, film: { id: 1 } })));
    for (const tree of [nestedSet, materializedPath]) await t.repo(tree).save({ tenantId: 1, name: 'root' });
  });
  beforeEach(() => t.use({ lint: { mode: 'throw', strictIndexes: true } }));

  it.each(
    Object.entries({
      'exists()': () => t.repo('film').existsBy({ id: 1 }),
      'relations by query': () =>
        t.repo('film').find({ where: films, relations: { actors: true, scenes: true }, relationLoadStrategy: 'query' }),
      'the ids of relations': () => t.repo('film').find({ where: films, loadRelationIds: true }),
      'a page by a key of two columns': () =>
        t.repo('scene').findAndCount({ where: { act: 1 }, relations: { film: true }, take: 2 }),
      'a list of such keys': () => t.repo('scene').createQueryBuilder().whereInIds(scenes).getMany(),
      'a list of transformed ids': () => t.repo('seat').delete([1, 2]),
      'relation()': async () => {
        await linking('actors').addAndRemove([], [1, 2]);
        await linking('scenes').remove(scenes);
      },
      'an index that starts with the soft-delete column': () => t.repo('film').findBy({ year: '1999' }),
      'the counts of trees': async () => {
        await t.dataSource.getTreeRepository(materializedPath).countDescendants({ id: 1 });
        await t.dataSource.getTreeRepository(nestedSet).countAncestors({ id: 1 });
      },
      'clear()': () => under(AllowFullTableWrite(), () => t.repo('seat').clear()),
    }),
  )('passes %s', (_name, call) => call());

  it("still judges the caller's part of those, and a listener's reads", async () => {
    const where = { title: 'a' };
    for (const call of [
      () => t.repo('film').existsBy(where),
      () => t.repo('film').countBy(where),
      () => t.repo('film').find({ where, relations: { actors: true }, take: 1 }),
      () => t.repo('film').find({ where, relations: { actors: true }, relationLoadStrategy: 'query' }),
    ])
      await expectRefusal(call(), 'LINT_VIOLATION', /lint\. unindexed: [^.]*\(film: title/);
    await expectRefusal(t.repo('film').findBy([{ id: 1 }, { id: 2 }]), 'LINT_VIOLATION', /or: /);

    const read = ({ manager }) => manager.createQueryBuilder('film', 'film').where(where).getRawMany();
    const { subscribers } = t.dataSource;
    subscribers.push({
      afterLoad: (_entity, event) => event.metadata.name === 'actor' && read(event),
      beforeUpdate: read,
    });
    onTestFinished(() => void subscribers.pop());
    const loading = t.repo('film').find({ where: films, relations: { actors: true }, relationLoadStrategy: 'query' });
    await expectRefusal(loading, 'LINT_VIOLATION', /film: title/);
    await expectRefusal(linking('scenes').remove(scenes), 'LINT_VIOLATION', /film: title/);
  });
});
