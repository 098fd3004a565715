import { Injectable } from '@nestjs/common';
import { DataGuard, NoDefaultLimit, type Principal, QueryBudget, QueryTimeout, WriteLimit } from 'nestjs-data-guard';
import { DataSource } from 'typeorm';
import { Item, Order, Shipment } from '../entities/sales';
import { BRIEF, BY_ID, OrdersService } from '../orders/orders.service';
import type { Find } from './sql-recorder';

export interface Scenario {
  title: string;
  about: string;
  /** The `find()` that it makes, if it makes one. */
  find?: Find;
  run(user: Principal): Promise<unknown>;
}

@Injectable()
export class ScenariosService {
  readonly byName: ReadonlyMap<string, Scenario>;

  constructor(
    private readonly dataSource: DataSource,
    orders: OrdersService,
    guard: DataGuard,
  ) {
    const find: Find = [Order, BRIEF];
    const scenarios: Record<string, Scenario> = {
      list: { title: 'List', about: 'A plain find() of orders.', find, run: () => orders.list() },
      page: {
        title: 'Page',
        about: 'The same find(), as the first page of two, by amount.',
        find,
        run: () => guard.paginate({ pageSize: 2, sortBy: 'amount', isAsc: false }, () => orders.list()),
      },
      scoped: {
        title: 'Scoped read',
        about: 'The same find(), under @DataScope().',
        find,
        run: () => orders.listInScope(),
      },
      children: {
        title: 'Child table',
        about: 'A plain find() of shipments. They have no tenant column, so they are filtered through their orders.',
        find: [Shipment, BY_ID],
        run: () => orders.listShipments(),
      },
      'cross-reference': {
        title: 'Cross-tenant reference',
        about: "A save() of a shipment for one of the other tenant's orders. The check runs inside the INSERT.",
        run: ({ tenantId }) => orders.ship({ orderId: tenantId === 1 ? 8 : 1, destination: 'My own door' }),
      },
      'cross-tenant': {
        title: 'Cross-tenant write',
        about: 'Raw SQL that moves orders to the other tenant.',
        run: ({ tenantId }) =>
          dataSource.query(`UPDATE orders SET tenant_id = ${tenantId === 1 ? 2 : 1} WHERE amount > 100`),
      },
      'full-table': {
        title: 'Full-table delete',
        about: 'A DELETE whose condition is always true.',
        run: () => dataSource.query('DELETE FROM item WHERE 1 = 1'),
      },
      oversized: {
        title: 'Oversized read',
        about: 'A join without its condition, with the default limit lifted.',
        run: () => this.everyPair(),
      },
      slow: {
        title: 'Slow read',
        about: 'A search through billions of combinations of items, under @QueryTimeout(300).',
        run: () => this.searchCombinations(),
      },
      'n-plus-one': {
        title: 'N+1',
        about: 'A loop that looks up one item at a time, under @QueryBudget({ repeats: 3 }).',
        run: () => this.lookUpOneByOne(),
      },
      'wide-write': {
        title: 'Wide write',
        about: 'An UPDATE whose condition leaves out no item, under @WriteLimit({ rows: 100 }). It is undone.',
        run: () => this.renameItems(),
      },
      cached: {
        title: 'Cached read',
        about: 'A sum under @CacheQuery(), asked for twice.',
        run: () => orders.summary().then(() => orders.summary()),
      },
    };
    this.byName = new Map(Object.entries(scenarios));
  }

  @NoDefaultLimit()
  private everyPair(): Promise<unknown> {
    return this.dataSource.query('SELECT a.product, b.id FROM item a, item b');
  }

  /** Rows keep coming, though slowly, as SQLite can be stopped only between two of them. */
  @QueryTimeout(300)
  private searchCombinations(): Promise<unknown> {
    return this.dataSource.query(
      'SELECT a.id FROM item a, item b, item c, item d WHERE (12347 * a.id + 23459 * b.id + 34583 * c.id + 45677 * d.id) % 49999 = 0',
    );
  }

  @QueryBudget({ repeats: 3, mode: 'throw' })
  private async lookUpOneByOne(): Promise<unknown> {
    const items = [];
    for (let id = 1; id <= 20; id++) items.push(await this.dataSource.manager.findOneBy(Item, { id }));
    return items;
  }

  @WriteLimit({ rows: 100 })
  private renameItems(): Promise<unknown> {
    return this.dataSource.query("UPDATE item SET product = 'Oops' WHERE id > 0");
  }
}
