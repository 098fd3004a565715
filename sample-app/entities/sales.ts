import { Masked } from 'nestjs-data-guard';
import {
  Column,
  Entity,
  Index,
  JoinColumn,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  type Relation,
  VersionColumn,
} from 'typeorm';

@Entity('customer')
export class Customer {
  @PrimaryGeneratedColumn() id!: number;
  @Index() @Column('int', { name: 'tenant_id' }) tenantId!: number;
  @Column('varchar') name!: string;
  @Column('varchar', { default: 'active' }) status!: string;
  @Column('varchar', { nullable: true }) @Masked({ keepLast: 4 }) phone!: string | null;
  @Column('varchar', { nullable: true }) @Masked('email') email!: string | null;
}

@Entity('orders')
export class Order {
  @PrimaryGeneratedColumn() id!: number;
  @Index() @Column('int', { name: 'tenant_id' }) tenantId!: number;
  @Column('varchar') title!: string;
  @Column('int') amount!: number;
  @Column('varchar', { default: 'all' }) env!: string;
  @Column('int', { name: 'dept_id' }) deptId!: number;
  @Column('int', { name: 'create_id', nullable: true }) createdBy!: number | null;
  @Column({ type: Date, name: 'created_at', nullable: true }) createdAt!: Date | null;
  @Column('int', { name: 'updated_by', nullable: true }) updatedBy!: number | null;
  @Column({ type: Date, name: 'updated_at', nullable: true }) updatedAt!: Date | null;
  @VersionColumn({ type: 'int' }) version!: number;
  @ManyToOne(() => Customer) @JoinColumn({ name: 'customer_id' }) customer?: Relation<Customer>;
  @OneToMany(() => Item, (item) => item.order) items?: Relation<Item[]>;
}

@Entity('item')
export class Item {
  @PrimaryGeneratedColumn() id!: number;
  @Index() @Column('int', { name: 'tenant_id' }) tenantId!: number;
  @Column('varchar') product!: string;
  @Index() @ManyToOne(() => Order, (order) => order.items) @JoinColumn({ name: 'order_id' }) order?: Relation<Order>;
}

/** It has no tenant or environment column: a shipment belongs to whoever its order belongs to. */
@Entity('shipment')
export class Shipment {
  @PrimaryGeneratedColumn() id!: number;
  @Index() @Column('int', { name: 'order_id' }) orderId!: number;
  @Column('varchar') destination!: string;
  @ManyToOne(() => Order, { onDelete: 'CASCADE' }) @JoinColumn({ name: 'order_id' }) order?: Relation<Order>;
}

/** A logical table: each tenant's rows are in `activity_<tenant>`. */
@Entity('activity', { synchronize: false })
export class Activity {
  @PrimaryColumn('varchar') id!: string;
  @Column('varchar') text!: string;
}
