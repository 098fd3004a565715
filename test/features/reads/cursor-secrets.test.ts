import { Exclude, Expose } from 'class-transformer';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { beforeAll, beforeEach, expect, it } from 'vitest';
import { describeOn, named } from '../../support/databases';
import { expectRefusal, ids, range, useDatabase } from '../../support/harness';
import { logged } from '../../support/logs';

class Contact {
  @Column('varchar', { default: '' }) city: string;
  @Exclude() @Column('varchar', { default: '' }) phone: string;
}

class Base {
  @PrimaryColumn('int') id: number;
  @Exclude({ toPlainOnly: true }) @Column('varchar') passwordHash: string;
}

@Entity('account')
class Account extends Base {
  @Column('varchar') name: string;
  @Exclude({ toClassOnly: true }) @Column('int', { default: 0 }) logins: number;
  @Expose({ groups: ['admin'] }) @Column('int', { default: 0 }) salary: number;
  @Column(() => Contact) contact: Contact;
}

@Exclude()
@Entity('badge')
class Badge {
  @Expose() @PrimaryColumn('int') id: number;
  @Column('int') pin: number;
}

describeOn(named('sqljs'))('what a page tells on $name', (database) => {
  const t = useDatabase(database, { entities: [Account, Badge] });
  const SECRET = 'correct horse battery staple';
  const page = (query, read = () => t.repo(Account).find(), options = {}) =>
    t.guard.paginate({ pageSize: 2, ...query }, read, { mode: 'cursor', ...options });
  beforeAll(async () => {
    await t.use();
    await t.fill(
      Account,
      range(5, (n) => ({ id: n, name: `name ${6 - n}`, passwordHash: `hash ${n}` })),
    );
  });
  beforeEach(() => t.use());

  it.each([
    ['does not serialise', () => t.repo(Account).find(), 'id, name, logins, contact.city'],
    ['does not select', () => t.repo(Account).find({ select: { id: true, name: true } }), 'id, name'],
    ['does not expose', () => t.repo(Badge).find(), 'id'],
  ])('neither sorts by, nor lists, a column that the read %s', async (_name, read, fields) => {
    for (const sortBy of ['passwordHash', 'salary', 'contact.phone', 'pin']) {
      const { message } = await expectRefusal(page({ sortBy }, read), 'INVALID_PAGE_QUERY');
      expect(/one of (.*)\./.exec(message)[1].split(', ').sort()).toEqual(fields.split(', ').sort());
    }
  });

  it('sorts by whatever the application lists', async () => {
    expect(
      ids((await page({ sortBy: 'passwordHash', isAsc: false }, undefined, { sortable: ['passwordHash'] })).list),
    ).toEqual([5, 4]);
  });

  it('encrypts cursors under a secret, and still opens plain ones', async () => {
    const plain = (await page({ sortBy: 'name' })).nextCursor;
    t.guard.configure({ pagination: { cursorSecret: SECRET } });
    const sealed = (await page({ sortBy: 'name' })).nextCursor;
    const shown = (cursor) => Buffer.from(cursor.split('.')[1], 'base64url').toString('latin1');
    expect([plain, sealed].map((cursor) => shown(cursor).includes('name 2'))).toEqual([true, false]);
    for (const cursor of [plain, sealed]) expect(ids((await page({ sortBy: 'name', cursor })).list)).toEqual([3, 2]);
  });

  it('reads a stored cursor of format v2', async () => {
    t.guard.configure({ pagination: { cursorSecret: SECRET } });
    expect(
      ids(
        (
          await page({
            sortBy: 'name',
            cursor: 'v2.bUJJ5W2Wv2_Bdy9lCwgy85Kzgzn9Mwz2Jz8dx6tGl1--K0X0BSTYzE3mMV2x09AC1wLAjOCIi5iDDTmQW6ftAQ',
          })
        ).list,
      ),
    ).toEqual([3, 2]);
  });

  it('refuses an encrypted cursor that is changed, from another sort, or under another secret', async () => {
    t.guard.configure({ pagination: { cursorSecret: SECRET } });
    const { nextCursor } = await page({ sortBy: 'name' });
    const changed = `${nextCursor.slice(0, 30)}${nextCursor[30] === 'A' ? 'B' : 'A'}${nextCursor.slice(31)}`;
    for (const cursor of [changed, nextCursor.slice(0, -4), 'v2.', `${nextCursor}.x`])
      await expectRefusal(page({ sortBy: 'name', cursor }), 'INVALID_CURSOR');
    await expectRefusal(page({ sortBy: 'logins', cursor: nextCursor }), 'INVALID_CURSOR');
    t.guard.configure({ pagination: { cursorSecret: `${SECRET}!` } });
    await expectRefusal(page({ sortBy: 'name', cursor: nextCursor }), 'INVALID_CURSOR');
    expect(() => t.guard.configure({ pagination: { cursorSecret: 'short' } })).toThrow(/16 characters/);
  });

  it('warns once of a list that is longer than its page', async () => {
    const read = () =>
      t
        .repo(Badge)
        .find()
        .then(() => t.repo(Account).find());
    await page({}, read, { entity: Account });
    expect(logged(/entity option/)).toEqual([]);
    for (const size of [2, 3]) await page({ pageSize: size }, read);
    expect(logged(/entity option/)).toHaveLength(1);
  });
});
