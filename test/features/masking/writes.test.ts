import { inspect } from 'node:util';
import { Unmasked } from 'nestjs-data-guard';
import { describe, expect, it } from 'vitest';
import { databases } from '../../support/databases';
import { expectRefusal, recordingInto, under } from '../../support/harness';
import { ANN, ANN_MASKED, SECRETS, Ticket, useCustomers } from './customers';

describe.each(databases)('writes to masked columns on $name', (database) => {
  const errors = [];
  const logger = { ...recordingInto([]), logQueryError: (error) => errors.push(inspect(error)) };
  const { t, use, asAgent, asAdmin, customers, query, stored } = useCustomers(database, { logger });
  const ann = () => customers().findOneBy({ id: 1 });

  it('keep the stored values when another field is saved, under a lock and an audit', async () => {
    await use({ optimisticLock: true, audit: true });
    const [first, second] = [await asAgent(ann), await asAgent(ann)];
    expect(await asAgent(() => customers().save({ ...first, name: 'anna' }))).toMatchObject({
      ...ANN_MASKED,
      version: 2,
    });
    await expectRefusal(
      asAgent(() => customers().save({ ...second, name: 'x' })),
      'OPTIMISTIC_LOCK_CONFLICT',
    );
    expect(await stored()).toMatchObject({ ...ANN, name: 'anna', version: 2 });
  });

  it('keep them when a form is posted back', async () => {
    const form = { ...ANN_MASKED, name: 'anna' };
    await asAgent(() => customers().update(1, form));
    await asAgent(() => customers().upsert({ id: 1, ...form }, ['id']));
    await query('UPDATE customer SET phone = ?, email = COALESCE(?, email), ssn = ? WHERE id = 1', [
      form.phone,
      null,
      null,
    ]);
    await query(
      "UPDATE customer SET phone = '*******4321', email = CASE WHEN id = 9 THEN 'x' ELSE email END, ssn = ssn WHERE id = 1",
    );
    await asAdmin(() => customers().update(1, { phone: form.phone }));
    expect(await stored()).toMatchObject({ ...ANN, name: 'anna' });
  });

  it('keep them when what was loaded masked is saved unmasked', async () => {
    const loaded = Object.assign(await asAgent(ann), { name: 'anna' });
    await asAgent(() => under(Unmasked(), () => customers().save(loaded)));
    expect(await stored()).toMatchObject({ ...ANN, name: 'anna' });
    const ticket = await asAgent(() => t.repo(Ticket).findOne({ where: { id: 1 }, relations: { customer: true } }));
    ticket.customer.name = 'ann';
    await asAdmin(() => t.repo(Ticket).save(ticket));
    expect(await stored()).toMatchObject({ ...ANN, name: 'ann' });
  });

  it('keep a value that another has changed since its mask was loaded', async () => {
    await use({ optimisticLock: false });
    const loaded = await asAgent(ann);
    await asAdmin(() => customers().update(1, { phone: '5550009999' }));
    await asAgent(() => customers().save(Object.assign(loaded, { name: 'anna' })));
    expect(await stored()).toMatchObject({ phone: '5550009999', name: 'anna' });
    for (const ssn of [3, null]) await asAdmin(() => customers().save(Object.assign(loaded, { ssn })));
    expect(await stored()).toMatchObject({ phone: '5550009999', ssn: null });
  });

  it('write any other value, and NULL for one who sees the value', async () => {
    const values = { phone: '*******4322', mail: null, ssn: 9 };
    await asAgent(async () => customers().save(Object.assign(await ann(), values)));
    expect(await stored()).toMatchObject(values);
    await asAdmin(async () => customers().save(Object.assign(await ann(), { ssn: null })));
    await asAgent(() => customers().insert({ id: 4, name: 'di', ...ANN }));
    expect([await stored(), await stored(4)]).toMatchObject([{ ssn: null }, ANN]);
  });

  it('copy only the mask', async () => {
    await use({ tenant: false });
    await query('UPDATE customer SET note = phone WHERE id = 1');
    await query('INSERT INTO ticket (id, phone) SELECT 9, email FROM customer WHERE id = 1');
    await query('CREATE TABLE copied AS SELECT * FROM customer');
    expect(JSON.stringify(await t.raw('SELECT * FROM copied'))).not.toMatch(SECRETS);
    expect([(await stored()).note, await t.column('SELECT phone FROM ticket WHERE id = 9')]).toEqual([
      ANN_MASKED.phone,
      [ANN_MASKED.mail],
    ]);
  });

  it.runIf(database.dialect === 'mariadb')("copy only the mask from an upsert's source", async () => {
    await query(
      "INSERT INTO customer (id, tenant_id, name) SELECT c.id + 1, c.tenant_id, 'x' FROM customer c WHERE c.id = 1 ORDER BY c.id ON DUPLICATE KEY UPDATE note = c.phone",
    );
    expect((await stored(2)).note).toBe(ANN_MASKED.phone);
  });

  it('refuse to compute a value from its own mask, or to replace a row', async () => {
    for (const value of [
      'email = lower(email)',
      'ssn = ssn + 1',
      'ssn = COALESCE(ssn, 0)',
      'ssn = (SELECT n FROM (SELECT id, ssn + 1 AS n FROM customer) x WHERE x.id = customer.id)',
    ])
      await expectRefusal(query(`UPDATE customer SET ${value} WHERE id = 1`), 'COLUMN_MASKED', /would overwrite/);
    if (database.dialect !== 'postgres')
      await expectRefusal(query("REPLACE INTO customer (id, name) VALUES (1, 'x')"), 'COLUMN_MASKED');
    await asAdmin(() => customers().increment({ id: 1 }, 'ssn', 1));
    expect(await stored()).toMatchObject({ ...ANN, ssn: ANN.ssn + 1 });
  });

  it("keep stored values out of the database's errors, and out of their log", async () => {
    await t.raw(`CREATE UNIQUE INDEX by_note ON customer (email, note)`);
    await t.raw(`UPDATE customer SET email = '${ANN.mail}' WHERE id = 2`);
    errors.length = 0;
    for (const change of ['name = NULL', "note = 'same'"]) {
      const error = await query(`UPDATE customer SET ${change} WHERE id < 3`).catch((thrown) => thrown);
      expect(error.name).toBe('QueryFailedError');
      expect(inspect([error, errors], { depth: 5 })).not.toMatch(SECRETS);
    }
    expect(errors).toHaveLength(2);
    if (database.dialect === 'mariadb')
      expect(errors[1]).toMatch(/Duplicate entry '\*\*\*' for key '(customer.)?by_note'/);
    const { detail = 'Key (id)=(1)' } = await asAgent(() => customers().insert({ id: 1, name: 'x' })).catch(
      (error) => error,
    );
    expect(detail).toContain('Key (id)=(1)');
    await t.raw(`DROP INDEX by_note${database.dialect === 'mariadb' ? ' ON customer' : ''}`);
  });
});
