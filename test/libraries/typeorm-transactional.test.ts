import { DataGuard } from 'nestjs-data-guard';
import {
  addTransactionalDataSource,
  deleteDataSourceByName,
  initializeTransactionalContext,
  runInTransaction,
  StorageDriver,
} from 'typeorm-transactional';
import { describe, expect, it, onTestFinished } from 'vitest';
import { connect } from '../support/connections';
import { describeOn, named } from '../support/databases';
import { DOCUMENT_GUARD, documents, expectEntitiesGuarded, fillDocuments } from '../support/documents';
import { expectRefusal, ids, useDatabase } from '../support/harness';

initializeTransactionalContext({ storageDriver: StorageDriver.AUTO });

describeOn(named('better-sqlite3', 'postgres', 'mariadb', 'mysql'))('typeorm-transactional on $name', (database) => {
  const t = useDatabase(database);

  describe.each(['before', 'after'])('added %s the guard', (order) => {
    async function open() {
      const dataSource = await connect({ ...t.options, entities: documents, synchronize: true, dropSchema: true });
      await fillDocuments(dataSource);
      const guard = new DataGuard(DOCUMENT_GUARD);
      if (order === 'before') addTransactionalDataSource(dataSource);
      await guard.attach(dataSource);
      if (order === 'after') addTransactionalDataSource(dataSource);
      onTestFinished(() => void deleteDataSourceByName('default'));
      return { dataSource, guard, docs: dataSource.getRepository('doc') };
    }

    it('keeps collections, totals and the lock', async () => {
      const { guard, dataSource } = await open();
      await expectEntitiesGuarded(guard, dataSource);
    });

    it('isolates repositories, builders and raw SQL in its transaction, which a refusal rolls back', async () => {
      const { guard, dataSource, docs } = await open();
      const seen = [];
      const work = async () => {
        await docs.save({ id: 5 });
        seen.push(
          await docs.find({ order: { id: 'ASC' } }),
          await dataSource.createQueryBuilder('doc', 'd').orderBy('d.id').getMany(),
          await dataSource.query('SELECT id FROM doc ORDER BY id'),
        );
        await docs.insert({ id: 6, tenant_id: 1 });
      };
      await expectRefusal(
        guard.runAs({ tenantId: 2 }, () => runInTransaction(work)),
        'TENANT_VIOLATION',
      );
      expect(seen.map(ids)).toEqual([
        [4, 5],
        [4, 5],
        [4, 5],
      ]);
      expect(ids(await guard.runAs({ tenantId: 2 }, () => docs.find()))).toEqual([4]);
    });
  });
});
