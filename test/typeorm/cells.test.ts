import { Column, Entity, PrimaryColumn } from 'typeorm';
import { ColumnMetadata } from 'typeorm/metadata/ColumnMetadata';
import { afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import { digestOf, isTested } from '../../lib/typeorm/shortcuts/tested-code';
import { databases } from '../support/databases';
import { useDatabase } from '../support/harness';

/** Its table has other types than the entity, so that TypeORM has something to convert. */
@Entity('gauge', { synchronize: false })
class Gauge {
  @PrimaryColumn('int') id;
  @Column({ type: String }) name;
  @Column({ type: Number }) level;
  @Column({ type: Number }) digits;
  @Column({ type: Boolean }) lit;
}

const schema = [
  'CREATE TABLE gauge (id INT, name VARCHAR(9), level DOUBLE PRECISION, digits VARCHAR(9), lit INT)',
  "INSERT INTO gauge VALUES (1, 'a', 7, '12', 1), (2, '07', 2.5, '1.9', 0), (3, NULL, -3, 'x', NULL), (4, '', 1e21, NULL, 2)",
];

describe.each(databases)("an entity's values on $name", (database) => {
  const t = useDatabase(database, { entities: [Gauge], schema });
  const list = () => t.repo(Gauge).find({ order: { id: 'ASC' } });
  const names = async () => (await list()).map(({ name }) => name);
  const nameColumn = () => t.dataSource.getMetadata(Gauge).findColumnWithPropertyName('name');
  let unguarded;

  beforeAll(async () => {
    unguarded = await list();
    await t.use();
  });

  afterEach(async () => {
    vi.restoreAllMocks();
    await t.dataSource.buildMetadatas();
  });

  it('are those of plain TypeORM, converted or not', async () => {
    expect(await list()).toStrictEqual(unguarded);
    expect(unguarded.map(({ level, digits }) => [level, digits])).toEqual([
      [7, 12],
      [2, 1],
      [-3, 'x'],
      [1, null],
    ]);
  });

  it('pass a transformer that a column gets later', async () => {
    await list();
    nameColumn().transformer = { from: (name) => `<${name}>`, to: (name) => name };
    expect(await names()).toEqual(['<a>', '<07>', '<null>', '<>']);
  });

  it('are converted for a type that a column gets later', async () => {
    await list();
    nameColumn().type = 'simple-array';
    expect(await names()).toEqual([['a'], ['07'], null, []]);
  });

  it("pass a later patch of the driver's conversion", async () => {
    await list();
    vi.spyOn(t.dataSource.driver, 'prepareHydratedValue').mockImplementation((value) => `${value}!`);
    expect(await names()).toEqual(['a!', '07!', 'null!', '!']);
  });

  it.each([
    ['one column, before its first read', nameColumn, false],
    ['one column', nameColumn, true],
    ['every column', () => ColumnMetadata.prototype, true],
  ])('are set by a patch of %s', async (_title, holder, isLater) => {
    if (isLater) await list();
    vi.spyOn(holder(), 'setEntityValue').mockImplementation(function (entity, value) {
      entity[this.propertyName] = [value];
    });
    expect(await names()).toEqual([['a'], ['07'], [null], ['']]);
  });

  it('are made by methods of the installed TypeORM that the shortcut knows', () => {
    const methods = [t.dataSource.driver.prepareHydratedValue, nameColumn().setEntityValue];
    expect(methods.filter((method) => !isTested(method)).map(digestOf)).toEqual([]);
  });
});
