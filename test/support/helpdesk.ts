import { expect } from 'vitest';
import {
  BaseEntity,
  Column,
  Entity,
  JoinColumn,
  ManyToOne,
  PrimaryColumn,
  Tree,
  TreeChildren,
  TreeParent,
  VersionColumn,
} from 'typeorm';
import { expectRefusal } from './harness';

@Entity('client')
export class Client {
  @PrimaryColumn('int') id: number;
  @Column('int', { name: 'tenant_id' }) tenantId: number;
}

@Entity('ticket')
@Tree('materialized-path')
export class Ticket extends BaseEntity {
  @PrimaryColumn('int') id: number;
  @Column('int', { name: 'tenant_id', nullable: true }) tenantId: number;
  @Column('int', { name: 'created_by', nullable: true }) createdBy: number;
  @Column('varchar') subject: string;
  @VersionColumn({ type: 'int' }) version: number;
  @ManyToOne(() => Client) @JoinColumn({ name: 'client_id' }) client;
  @TreeParent() parent;
  @TreeChildren() children;
}

export const HELPDESK = { entities: [Client, Ticket], options: { tenant: true, audit: true, limit: { rows: 2 } } };
export const AGENT = { tenantId: 1, userId: 5, readTenantIds: [2] };

/** Ticket 2 points at a hidden client, 3 may only be read, and 4 is hidden. */
export const TICKETS = [
  'DELETE FROM ticket',
  'DELETE FROM client',
  'INSERT INTO client (id, tenant_id) VALUES (1, 3)',
  `INSERT INTO ticket (id, tenant_id, created_by, subject, version, client_id)
   VALUES (1, 1, 9, 'a', 3, NULL), (2, 1, 9, 'a', 1, 1), (3, 2, 9, 'a', 1, NULL), (4, 3, 9, 'a', 1, NULL)`,
];

/** What must hold for any repository of tickets. `column` reads past the guard. */
export const REPOSITORY_CHECKS = {
  async 'isolates and limits its reads'(tickets) {
    expect([await tickets.count(), (await tickets.find()).length]).toEqual([3, 2]);
    expect(await tickets.createQueryBuilder('t').where('t.id > 2').getCount()).toBe(1);
    expect(await tickets.query('SELECT id FROM ticket WHERE id = 4')).toEqual([]);
  },

  async 'refuses a stale version'(tickets, column) {
    const ticket = await tickets.findOneBy({ id: 1 });
    for (const options of [{}, { listeners: false }])
      await expectRefusal(
        tickets.save(Object.assign(ticket, { subject: 'b', version: 1 }), options),
        'OPTIMISTIC_LOCK_CONFLICT',
      );
    expect(await column('SELECT subject FROM ticket WHERE id = 1')).toEqual(['a']);
  },

  async 'takes the right version, also of several rows in chunks'(tickets, column) {
    const both = await tickets.find({ order: { id: 'ASC' } });
    for (const subject of ['b', 'c'])
      await tickets.save(
        both.map((ticket) => Object.assign(ticket, { subject })),
        { chunk: 1 },
      );
    expect(await column("SELECT version FROM ticket WHERE subject = 'c' ORDER BY id")).toEqual([5, 3]);
    Object.assign(both[1], { subject: 'd', version: 1 });
    await expectRefusal(tickets.save(both, { chunk: 1 }), 'OPTIMISTIC_LOCK_CONFLICT');
  },

  async 'keeps a hidden link'(tickets, column) {
    const ticket = await tickets.findOne({ where: { id: 2 }, relations: { client: true } });
    expect(await tickets.save(Object.assign(ticket, { subject: 'b' }))).toMatchObject({ client: null, subject: 'b' });
    expect(await column('SELECT client_id FROM ticket WHERE id = 2')).toEqual([1]);
  },

  async 'refuses to save or remove a row that it may only read'(tickets) {
    const ticket = await tickets.findOneBy({ id: 3 });
    await expectRefusal(tickets.remove(await tickets.findOneBy({ id: 3 })), 'ROW_NOT_WRITABLE');
    await expectRefusal(tickets.save({ id: ticket.id, subject: 'b' }), 'ROW_NOT_WRITABLE');
  },

  async 'shows the tenant and the creator after a save of part of a row'(tickets, column) {
    for (const options of [{}, { listeners: false }]) {
      const ticket = await tickets.save({ id: 1, subject: JSON.stringify(options) }, options);
      expect(ticket).toMatchObject({ tenantId: 1, createdBy: 9 });
      await tickets.save({ ...ticket, subject: 'again' });
    }
    expect(await column("SELECT tenant_id + created_by FROM ticket WHERE subject = 'again'")).toEqual([10]);
  },

  async "leaves its caller's next read a plain one"(tickets) {
    expect(await tickets.save({ id: 5, subject: 'new' })).toMatchObject({ tenantId: 1, createdBy: 5 });
    expect(await tickets.find()).toHaveLength(2);
  },
};
