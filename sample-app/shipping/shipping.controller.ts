import { Controller, Get, Query, UseGuards } from '@nestjs/common';
import { ApiBearerAuth } from '@nestjs/swagger';
import { DataGuard, type Page, SkipLint } from 'nestjs-data-guard';
import { DemoTokenGuard } from '../auth/demo-token.guard';
import type { Shipment } from '../entities/sales';
import { ShipmentsRepository } from './shipments.repository';

@ApiBearerAuth()
@UseGuards(DemoTokenGuard)
@Controller('shipments')
export class ShippingController {
  constructor(
    private readonly shipments: ShipmentsRepository,
    private readonly guard: DataGuard,
  ) {}

  /** The lint would warn that no index starts with the destination. */
  @Get('search')
  @SkipLint()
  search(@Query('text') text = ''): Promise<Page<Shipment>> {
    return this.guard.paginate(() => this.shipments.boundFor(String(text).replaceAll('\0', '')).getMany());
  }
}
