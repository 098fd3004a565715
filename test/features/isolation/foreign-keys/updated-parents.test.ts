import { beforeEach, describe, expect, it } from 'vitest';
import { databases } from '../../../support/databases';
import { expectRefusal, useDatabase } from '../../../support/harness';
import { key } from './ledger';

describe.each(databases)('an UPDATE of a parent that also reads its children, on $name', (database) => {
  const t = useDatabase(database, {
    schema: [
      'CREATE TABLE account (id INT PRIMARY KEY, tenant_id INT)',
      `CREATE TABLE folder (id INT PRIMARY KEY, cover INT, n INT, account_id INT, ${key('account_id', 'account')})`,
      `CREATE TABLE file (id INT PRIMARY KEY, folder_id INT NOT NULL, ${key('folder_id', 'folder')})`,
    ],
  });
  const isRefused = database.name === 'mysql' || database.dialect === 'sqlite';
  const stored = async () => (await t.raw('SELECT * FROM folder ORDER BY id')).map((row) => [row.account_id, row.n]);
  const BEFORE = [
    [1, 0],
    [1, 0],
  ];
  // The first folder needs no file, and so is written before the file of the second is judged, which is in the first.
  const COVER = '(SELECT file.id FROM file WHERE file.id = folder.cover)';
  const update = (assignment, parameters?) =>
    t.as(1, () => t.query(`UPDATE folder SET n = ${COVER}, ${assignment} WHERE id < 9`, parameters));

  beforeEach(async () => {
    await t.use({ tenant: true, foreignKeys: true });
    await t.empty('file', 'folder', 'account');
    await t.raw('INSERT INTO account VALUES (1, 1), (2, 1)');
    await t.raw('INSERT INTO folder VALUES (1, NULL, 0, 1), (2, 7, 0, 1)');
    await t.raw('INSERT INTO file VALUES (7, 1)');
  });

  it.each([['account_id = 2'], ['account_id = ?', [2]]])('moves it to another owner by %s', async (...given) => {
    await update(...given);
    expect(await stored()).toEqual([
      [2, null],
      [2, 7],
    ]);
  });

  it.each([['account_id = NULL'], ['account_id = ?', [null]], ['account_id = NULLIF(account_id, 1)']])(
    'sees them as they were, or is refused, with %s',
    async (...given) => {
      if (isRefused)
        await expectRefusal(update(...given), 'UNSAFE_STATEMENT', /"file".* may hide by setting "account_id"/);
      else await update(...given);
      expect(await stored()).toEqual(
        isRefused
          ? BEFORE
          : [
              [null, null],
              [null, 7],
            ],
      );
    },
  );

  it.runIf(database.dialect === 'mariadb')('does the same through an outer join', async () => {
    const sql =
      'UPDATE folder LEFT JOIN file ON file.id = folder.cover SET n = file.id, account_id = NULL WHERE folder.id < 9';
    const updating = t.as(1, () => t.query(sql));
    await (isRefused ? expectRefusal(updating, 'UNSAFE_STATEMENT') : updating);
    expect(await stored()).toEqual(
      isRefused
        ? BEFORE
        : [
            [null, null],
            [null, 7],
          ],
    );
  });
});
