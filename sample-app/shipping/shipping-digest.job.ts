import { Injectable, Logger } from '@nestjs/common';
import { Cron, CronExpression, Timeout } from '@nestjs/schedule';
import { RunAs, SkipTenant } from 'nestjs-data-guard';
import { DataSource } from 'typeorm';
import { Tenant } from '../entities/organisation';
import { ShipmentsRepository } from './shipments.repository';

@Injectable()
export class ShippingDigest {
  private readonly logger = new Logger(ShippingDigest.name);

  constructor(
    private readonly dataSource: DataSource,
    private readonly shipments: ShipmentsRepository,
  ) {}

  @Cron(CronExpression.EVERY_DAY_AT_2AM)
  nightly(): Promise<void> {
    return this.run();
  }

  /** Also once at start-up, so that the demo shows it. */
  @Timeout(0)
  @SkipTenant({ tables: [Tenant] })
  async run(): Promise<void> {
    for (const tenant of await this.dataSource.manager.find(Tenant, { order: { id: 'ASC' } }))
      await this.digest(tenant);
  }

  /** A job has no request to bring a principal. Without the scope `all`, the repository would show it nothing. */
  @RunAs(({ id }: Tenant) => ({ tenantId: id, scopes: [{ type: 'all' }] }))
  private async digest({ name }: Tenant): Promise<void> {
    this.logger.log(`${name} has ${await this.shipments.count()} shipments.`);
  }
}
