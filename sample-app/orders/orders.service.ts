import { Injectable, NotFoundException } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import {
  AllowFullTableWrite,
  CacheQuery,
  DataScope,
  NoDefaultLimit,
  ResultLimit,
  SkipEnvRule,
  SkipLint,
} from 'nestjs-data-guard';
import { randomUUID } from 'node:crypto';
import { Like, Not, type Repository } from 'typeorm';
import { Activity, Customer, Item, Order, Shipment } from '../entities/sales';
import type { OrderInput } from './order-input';
import type { ShipmentInput } from './shipment-input';

export const BRIEF = { select: { id: true, title: true, amount: true, deptId: true }, order: { id: 'ASC' } } as const;
export const BY_ID = { order: { id: 'ASC' } } as const;

/** No method here mentions a tenant, an environment or a department. */
@Injectable()
export class OrdersService {
  constructor(
    @InjectRepository(Order) private readonly orders: Repository<Order>,
    @InjectRepository(Item) private readonly items: Repository<Item>,
    @InjectRepository(Shipment) private readonly shipments: Repository<Shipment>,
    @InjectRepository(Customer) private readonly customers: Repository<Customer>,
    @InjectRepository(Activity) private readonly activity: Repository<Activity>,
  ) {}

  list(): Promise<Order[]> {
    return this.orders.find(BRIEF);
  }

  @DataScope({ tables: [Order] })
  listInScope(): Promise<Order[]> {
    return this.list();
  }

  @SkipEnvRule({ tables: [Order] })
  listOfEveryEnvironment(): Promise<Order[]> {
    return this.list();
  }

  /** The lint warns of the leading wildcard. */
  search(text: string): Promise<Order[]> {
    return this.orders.find({ ...BRIEF, where: { title: Like(`%${text}%`) } });
  }

  @CacheQuery({ ttl: 30_000, key: 'order-summary' })
  summary(): Promise<unknown[]> {
    return this.orders.query('SELECT COUNT(*) AS orders, SUM(amount) AS amount FROM orders');
  }

  async create({ title, amount }: OrderInput, deptId: number): Promise<Order> {
    const order = await this.orders.save({ title, amount, deptId });
    await this.activity.insert({ id: randomUUID(), text: `Created order ${order.id}` });
    return order;
  }

  async change(id: number, { title, amount, version }: OrderInput): Promise<Order> {
    const order = await this.orders.findOneBy({ id });
    if (!order) throw new NotFoundException();
    return this.orders.save(Object.assign(order, { title, amount, version: version ?? order.version }));
  }

  /** The lint would warn that no index starts with the name. */
  @SkipLint()
  listCustomers(): Promise<Customer[]> {
    return this.customers.findBy({ name: Not('') });
  }

  listItems(): Promise<Item[]> {
    return this.items.find();
  }

  @NoDefaultLimit()
  @ResultLimit({ rows: 50_000 })
  exportItems(): Promise<Item[]> {
    return this.items.find();
  }

  listShipments(): Promise<Shipment[]> {
    return this.shipments.find(BY_ID);
  }

  /** The order's id comes straight from the request: the guard refuses one that the caller cannot see. */
  ship({ orderId, destination }: ShipmentInput): Promise<Shipment> {
    return this.shipments.save({ orderId, destination });
  }

  listActivity(): Promise<Activity[]> {
    return this.activity.find();
  }

  @AllowFullTableWrite()
  async clearActivity(): Promise<void> {
    await this.activity.createQueryBuilder().delete().execute();
  }
}
