import { Unmasked } from 'nestjs-data-guard';
import { Like } from 'typeorm';
import { describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { expectRefusal, ids, metric, under } from '../../support/harness';
import { ANN, ANN_MASKED, SECRETS, Ticket, useCustomers } from './customers';

const MASKED = 'COLUMN_MASKED';

describe.each(databases)('reads of masked columns on $name', (database) => {
  const { t, use, asAgent, asAdmin, customers, query } = useCustomers(database, { cache: true });
  const ann = () => customers().findOneBy({ id: 1 });
  const on = (...dialects) => it.runIf(dialects.includes(database.dialect));

  it('give masks through repositories, relations and builders, and leave a namesake alone', async () => {
    const [tickets, [raw], empty] = await asAgent(() =>
      Promise.all([
        t.repo(Ticket).find({ relations: { customer: true }, order: { id: 'ASC' }, take: 1 }),
        customers().createQueryBuilder('c').select('LOWER(c.mail)', 'low').where('c.id = 1').getRawMany(),
        customers().findOneBy({ id: 3 }),
      ]),
    );
    expect(tickets).toMatchObject([{ phone: 'open', customer: ANN_MASKED }]);
    expect([raw, empty]).toMatchObject([{ low: ANN_MASKED.mail }, { phone: null, mail: null, ssn: null }]);
  });

  it('need no option beside @Masked(), and give the stored values while masking is off', async () => {
    await use({ masking: undefined });
    expect(await asAgent(ann)).toMatchObject(ANN_MASKED);
    await use({ masking: false });
    expect(await asAgent(ann)).toMatchObject(ANN);
  });

  it('give the stored values to those whom reveal names, and to a method with @Unmasked', async () => {
    const seeing = (sees) => t.as({ tenantId: 1, sees }, ann);
    const unmasked = (options) => asAgent(() => under(Unmasked(options), ann));
    expect([await asAdmin(ann), await unmasked(), await asAgent(ann)]).toMatchObject([ANN, ANN, ANN_MASKED]);
    for (const name of ['customer.email', 'Customer.mail'])
      for (const row of [await seeing([name]), await unmasked({ columns: [name] })])
        expect(row).toMatchObject({ ...ANN_MASKED, mail: ANN.mail });
    expect(await under(Unmasked(), () => asAgent(ann))).toMatchObject(ANN_MASKED);
    await expectRefusal(seeing('all'), 'INVALID_OPTION', /masking.reveal must give/);
  });

  it('ask an async reveal once, which may itself read a masked column', async () => {
    let asked = 0;
    const reveal = async () => (asked++, customers().existsBy({ mail: ANN.mail }));
    await use({ masking: { reveal } });
    expect([await asAgent(() => Promise.all([ann(), ann()])), asked]).toMatchObject([[ANN, ANN], 1]);
    await use({ tenant: false, masking: { reveal } });
    expect([await ann(), asked]).toMatchObject([ANN_MASKED, 1]);
  });

  it('leave a statement that reads no masked column as it is', async () => {
    await use({ tenant: false, limit: false, marking: false });
    const texts = [
      'SELECT c.name, t.phone FROM customer c JOIN ticket t ON t.customer_id = c.id ORDER BY t.phone',
      'SELECT COUNT(*) FROM ticket WHERE EXISTS (SELECT * FROM customer)',
      'SELECT name AS phone FROM customer ORDER BY phone',
      "UPDATE customer SET note = 'x' WHERE id = 1",
    ];
    for (const sql of texts) await query(sql);
    expect(
      t.sent.filter((sql) => /customer/.test(sql) && !/information_schema|pg_|SHOW|sqlite_|PRAGMA/i.test(sql)),
    ).toEqual(texts);
  });

  it.each([
    "SELECT id FROM customer WHERE phone LIKE '0170%'",
    'SELECT id FROM customer WHERE ssn IS NULL',
    'SELECT id FROM customer ORDER BY lower(email)',
    'SELECT * FROM customer ORDER BY 4',
    'SELECT t.id FROM ticket t JOIN customer c ON c.phone = t.phone',
    'SELECT ticket.id FROM ticket JOIN customer USING (phone)',
    'SELECT 1 FROM ticket NATURAL JOIN customer',
    'SELECT id FROM ticket WHERE phone IN (SELECT phone FROM customer)',
    'SELECT phone FROM ticket EXCEPT SELECT phone FROM customer',
    "WITH w AS (SELECT id, lower(email) AS e FROM customer) SELECT id FROM w WHERE e = 'a'",
    'SELECT COUNT(*) FROM customer GROUP BY email',
    'SELECT email, COUNT(*) FROM customer GROUP BY 1',
    'SELECT name FROM customer GROUP BY name HAVING MAX(ssn) > 5',
    'SELECT RANK() OVER (ORDER BY ssn) FROM customer',
    'SELECT CASE WHEN ssn > 5 THEN 1 END FROM customer',
    "DELETE FROM customer WHERE email = 'a'",
  ])('refuse %s', async (sql) => {
    await expectRefusal(query(sql), MASKED, /Column "\w+" of "customer" is masked.*@Unmasked/);
  });

  it('refuse a search, but for a method that may log in by e-mail', async () => {
    const search = (where) => () => customers().findBy(where);
    const loggingIn = (where) => asAgent(() => under(Unmasked({ columns: ['customer.email'] }), search(where)));
    await expectRefusal(asAgent(search({ mail: ANN.mail })), MASKED);
    expect(await loggingIn({ mail: ANN.mail })).toMatchObject([{ id: 1, phone: ANN_MASKED.phone }]);
    await expectRefusal(loggingIn({ phone: Like('0%') }), MASKED);
  });

  it('page, but by no masked column', async () => {
    const reads = [
      () => customers().find(),
      () => customers().find({ relations: { tickets: true } }),
      () => t.query('SELECT * FROM customer'),
    ];
    for (const mode of ['offset', 'cursor'])
      for (const read of reads) {
        const page = (sortBy) =>
          asAgent(() => t.guard.paginate({ pageSize: 2, sortBy }, read, { mode, sortable: ['name', 'phone'] }));
        expect((await page('name')).list.map(({ phone }) => phone)).toEqual([ANN_MASKED.phone, '*******8765']);
        await expectRefusal(page('phone'), MASKED);
      }
    for (const sql of [
      'SELECT DISTINCT name, phone FROM customer',
      'SELECT id, phone, COUNT(*) AS n FROM customer GROUP BY id, phone',
    ])
      expect(await asAgent(() => t.guard.paginate({ pageSize: 2 }, () => t.query(sql)))).toMatchObject({ total: 3 });
  });

  it('keep the names and the order of outputs, a grouping by the key, and locks', async () => {
    const lock = database.isServer ? ' FOR UPDATE' : '';
    for (const sql of [
      `SELECT * FROM customer WHERE id = 1${lock}`,
      'SELECT PHONE, (email), lower(phone), c.* FROM customer c',
      'SELECT * FROM (SELECT upper(email), ssn FROM customer) d',
      'SELECT c.id, c.phone, COUNT(t.id) FROM customer c LEFT JOIN ticket t ON t.customer_id = c.id GROUP BY c.id',
      'SELECT id, phone FROM customer GROUP BY phone, id',
    ]) {
      const [got, plain] = [await query(sql), await t.raw(sql)];
      expect([Object.keys(got[0]), got.length]).toEqual([Object.keys(plain[0]), plain.length]);
      expect(JSON.stringify(got)).not.toMatch(SECRETS);
    }
  });

  on('postgres')('mask whole rows', async () => {
    const [row] = await query(
      `SELECT to_jsonb(c) AS a, row_to_json(c.*) AS b, (c).phone, c::text, (SELECT json_agg(x) FROM customer x) AS d,
        (SELECT to_json(x) FROM ticket LEFT JOIN customer x ON FALSE LIMIT 1) AS none FROM customer c WHERE id = 1`,
    );
    expect(row).toMatchObject({
      a: { name: 'ann', ssn: null },
      b: { phone: ANN_MASKED.phone },
      phone: ANN_MASKED.phone,
      none: null,
    });
    expect(JSON.stringify([row, await query('SELECT (c).*, phone(c) FROM customer c')])).not.toMatch(SECRETS);
  });

  on('postgres').each([
    'TABLE customer',
    'SELECT c.to_json FROM customer c',
    'SELECT ROW(c.*) FROM customer c',
    'SELECT d FROM customer c (a, b, c, d)',
    'SELECT to_json(j) FROM (customer JOIN ticket USING (id)) j',
    'SELECT id FROM customer c WHERE c::text LIKE $$%017%$$',
    'SELECT DISTINCT ON (phone) id FROM customer',
  ])('refuse %s', async (sql) => {
    await expectRefusal(query(sql), MASKED);
  });

  it('refuse what they cannot read, with masking alone too', async () => {
    await use({ tenant: false });
    await expectRefusal(
      query('MERGE INTO ticket USING customer c ON 1 = 1 WHEN MATCHED THEN UPDATE SET phone = c.phone'),
      'SQL_NOT_UNDERSTOOD',
    );
    if (database.dialect !== 'postgres') return;
    await expectRefusal(query('COPY customer TO STDOUT'), 'SQL_NOT_UNDERSTOOD');
    await expectRefusal(query("SELECT table_to_xml('customer', true, true, '')"), 'UNSAFE_STATEMENT');
  });

  // TypeORM stores an entry on a second connection, and PGlite has one.
  it.skipIf(database.name === 'pglite')('keep masked and revealed results apart in both caches', async () => {
    const reads = [
      () => t.guard.cached({ ttl: 60_000 }, ann),
      () => customers().findOne({ where: { id: 1 }, cache: 60_000 }),
    ];
    for (const read of reads) {
      const unmasked = () => under(Unmasked(), read);
      const rows = [
        await asAdmin(read),
        await asAgent(read),
        await asAgent(unmasked),
        await asAgent(read),
        await asAdmin(read),
      ];
      expect(rows).toMatchObject([ANN, ANN_MASKED, ANN, ANN_MASKED, ANN]);
    }
  });

  it('count each unmasked read by its caller', async () => {
    const count = () => metric('data_guard_unmasked_reads_total', { dao_method: 'Service.method' });
    const before = await count();
    await asAgent(() =>
      under(Unmasked(), async () => [await ann(), await customers().count(), await t.query('SELECT * FROM customer')]),
    );
    await asAgent(() => under(Unmasked({ columns: ['customer.ssn'] }), () => t.query('SELECT phone FROM customer')));
    expect((await count()) - before).toBe(2);
  });

  it('are only reported under observe', async () => {
    await use({ observe: ['masking'] });
    const found = await asAgent(() => customers().findBy({ mail: ANN.mail }));
    expect([ids(found), found[0].phone]).toEqual([[1], ANN.phone]);
    expect(t.guard.findings()).toMatchObject([{ code: MASKED, table: 'customer' }]);
  });

  it('are in the report, and in what explain() says', async () => {
    expect(t.guard.report()[0].masked).toEqual(['customer.email', 'customer.phone', 'customer.ssn']);
    const explained = await asAgent(() => t.guard.explain('SELECT * FROM customer'));
    expect(explained.guards).toContain('masking');
  });
});
