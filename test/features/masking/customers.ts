import { Masked } from 'nestjs-data-guard';
import {
  Column,
  Entity,
  JoinColumn,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  UpdateDateColumn,
  VersionColumn,
} from 'typeorm';
import { beforeEach } from 'vitest';
import { useDatabase } from '../../support/harness';

@Entity('customer')
export class Customer {
  @PrimaryColumn('int') id;
  @Column('int', { name: 'tenant_id', default: 1 }) tenantId;
  @Column('varchar', { length: 20 }) name;
  @Column('varchar', { name: 'phone', length: 20, nullable: true, unique: true }) @Masked({ keepLast: 4 }) phone;
  @Column('varchar', { name: 'email', length: 40, nullable: true }) @Masked('email') mail;
  @Column('int', { nullable: true }) @Masked('null') ssn;
  @Column('varchar', { nullable: true }) note;
  @VersionColumn({ default: 1 }) version;
  @UpdateDateColumn({ name: 'updated_at', select: false }) updatedAt;
  @OneToMany(() => Ticket, 'customer') tickets;
}

@Entity('ticket')
export class Ticket {
  @PrimaryColumn('int') id;
  @Column('varchar', { nullable: true }) phone;
  @ManyToOne(() => Customer, 'tickets', { cascade: ['update'] }) @JoinColumn({ name: 'customer_id' }) customer;
}

export const ANN = { phone: '01709874321', mail: 'ann.lee@example.com', ssn: 771122 };
export const ANN_MASKED = { phone: '*******4321', mail: 'a******@example.com', ssn: null };
export const SECRETS = /0170987|nn\.lee|771122/;

/** Ann and Bob have one ticket each, and Cy has no values. An `admin` is shown all, and any other what it `sees`. */
export function useCustomers(database, options = {}) {
  const t = useDatabase(database, { entities: [Customer, Ticket], ...options });
  const reveal = ({ admin, sees }) => admin ?? sees;
  const use = (more = {}) => t.use({ tenant: true, masking: { reveal }, ...more });
  beforeEach(async () => {
    await use();
    await t.empty('ticket', 'customer');
    await t.fill(Customer, [
      { id: 1, name: 'ann', ...ANN },
      { id: 2, name: 'bob', phone: '01601118765', mail: 'bob@example.org', ssn: 5 },
      { id: 3, name: 'cy' },
    ]);
    await t.fill(
      Ticket,
      [1, 2].map((id) => ({ id, phone: 'open', customer: { id } })),
    );
  });
  const asAgent = (work) => t.as({ tenantId: 1, userId: 7 }, work);
  return {
    t,
    use,
    asAgent,
    asAdmin: (work) => t.as({ tenantId: 1, userId: 8, admin: true }, work),
    customers: () => t.repo(Customer),
    query: (sql, parameters?) => asAgent(() => t.query(sql, parameters)),
    stored: (id = 1) => t.guard.unguarded('test', () => t.repo(Customer).findOneBy({ id })),
  };
}
