import { EntitySchema } from 'typeorm';
import { expect } from 'vitest';
import { range } from './harness';

const id = { type: Number, primary: true };

export const documents = [
  new EntitySchema({
    name: 'doc',
    columns: {
      id,
      tenant_id: { type: Number },
      title: { type: String, nullable: true },
      version: { type: Number, version: true },
    },
    relations: { lines: { type: 'one-to-many', target: 'line', inverseSide: 'doc' } },
  }),
  new EntitySchema({ name: 'line', columns: { id }, relations: { doc: { type: 'many-to-one', target: 'doc' } } }),
];

export const DOCUMENT_GUARD = { tenant: true, limit: { rows: 4 } };

/** Three documents of tenant 1 with three lines each, and one of tenant 2. */
export async function fillDocuments({ manager }) {
  await manager.insert(
    'doc',
    range(4, (n) => ({ id: n, tenant_id: n < 4 ? 1 : 2 })),
  );
  await manager.insert(
    'line',
    range(9, (n) => ({ id: n, doc: { id: Math.ceil(n / 3) } })),
  );
}

/** Everything that goes wrong, without an error, if a hook on builders, managers or subscribers is lost. */
export function expectEntitiesGuarded(guard, dataSource) {
  const linesOf = (docs) => docs.map((doc) => doc.lines.length);
  const built = () => dataSource.createQueryBuilder('doc', 'd').leftJoinAndSelect('d.lines', 'l').getMany();
  return guard.runAs({ tenantId: 1 }, async () => {
    const found = () => dataSource.manager.find('doc', { relations: { lines: true } });
    expect([linesOf(await found()), linesOf(await built())]).toEqual([
      [3, 3, 3],
      [3, 3, 3],
    ]);
    expect(await guard.paginate({ pageSize: 2 }, built)).toMatchObject({ total: 3, list: [{}, {}] });
    const copies = await Promise.all(range(4, () => dataSource.manager.findOneBy('doc', { id: 1 })));
    const saves = await Promise.allSettled(
      copies.map((doc, at) => dataSource.manager.save('doc', { ...doc, title: `${doc.version}.${at}` })),
    );
    expect(saves.filter(({ status }) => status === 'fulfilled')).toHaveLength(1);
  });
}
