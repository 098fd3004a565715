import { Body, Controller, Delete, Get, Param, ParseIntPipe, Post, Put, Query, Req, UseGuards } from '@nestjs/common';
import { ApiBearerAuth } from '@nestjs/swagger';
import { Paginate } from 'nestjs-data-guard';
import { DemoTokenGuard, type SignedInRequest } from '../auth/demo-token.guard';
import type { Activity, Customer, Item, Order, Shipment } from '../entities/sales';
import { OrderInput, orderInput } from './order-input';
import { OrdersService } from './orders.service';
import { ShipmentInput, shipmentInput } from './shipment-input';

const sortable = ['id', 'title', 'amount'];

@ApiBearerAuth()
@UseGuards(DemoTokenGuard)
@Controller()
export class OrdersController {
  constructor(private readonly orders: OrdersService) {}

  @Get('orders')
  list(): Promise<Order[]> {
    return this.orders.list();
  }

  @Get('orders/page')
  @Paginate({ sortable })
  page(): Promise<Order[]> {
    return this.orders.list();
  }

  @Get('orders/feed')
  @Paginate({ sortable, mode: 'cursor' })
  feed(): Promise<Order[]> {
    return this.orders.list();
  }

  @Get('orders/scoped')
  scoped(): Promise<Order[]> {
    return this.orders.listInScope();
  }

  @Get('orders/every-environment')
  everyEnvironment(): Promise<Order[]> {
    return this.orders.listOfEveryEnvironment();
  }

  @Get('orders/search')
  search(@Query('text') text = ''): Promise<Order[]> {
    return this.orders.search(String(text).replaceAll('\0', ''));
  }

  @Get('orders/summary')
  summary(): Promise<unknown[]> {
    return this.orders.summary();
  }

  @Post('orders')
  create(@Body(orderInput) input: OrderInput, @Req() { user }: SignedInRequest): Promise<Order> {
    return this.orders.create(input, Number(user.deptId));
  }

  @Put('orders/:id')
  change(@Param('id', ParseIntPipe) id: number, @Body(orderInput) input: OrderInput): Promise<Order> {
    return this.orders.change(id, input);
  }

  @Get('customers')
  customers(): Promise<Customer[]> {
    return this.orders.listCustomers();
  }

  @Get('items')
  items(): Promise<Item[]> {
    return this.orders.listItems();
  }

  @Get('items/export')
  exportItems(): Promise<Item[]> {
    return this.orders.exportItems();
  }

  @Get('shipments')
  shipments(): Promise<Shipment[]> {
    return this.orders.listShipments();
  }

  @Post('shipments')
  ship(@Body(shipmentInput) input: ShipmentInput): Promise<Shipment> {
    return this.orders.ship(input);
  }

  @Get('activity')
  activity(): Promise<Activity[]> {
    return this.orders.listActivity();
  }

  @Delete('activity')
  clearActivity(): Promise<void> {
    return this.orders.clearActivity();
  }
}
