import { Injectable } from '@nestjs/common';
import { DataScope } from 'nestjs-data-guard';
import { DataSource, Repository, type SelectQueryBuilder } from 'typeorm';
import { Order, Shipment } from '../entities/sales';

/** A shipment has no department. It is in scope if its order is. */
@Injectable()
@DataScope({ tables: [Order] })
export class ShipmentsRepository extends Repository<Shipment> {
  constructor(dataSource: DataSource) {
    super(Shipment, dataSource.createEntityManager());
  }

  /** The builder keeps the scope, wherever it is run. */
  boundFor(start: string): SelectQueryBuilder<Shipment> {
    return this.createQueryBuilder('shipment')
      .where('shipment.destination LIKE :pattern', { pattern: `${start}%` })
      .orderBy('shipment.id');
  }
}
