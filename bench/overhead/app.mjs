// A whole Nest application on Express or Fastify, with the guard or with a hand-written filter.
import { AsyncLocalStorage } from 'node:async_hooks';
import { fromProject, libraryOf } from '../common.mjs';
import { entitiesOf, Order } from './tables.mjs';

const [name, type, url, platform] = process.argv.slice(2);
const { Controller, Get, Inject, Injectable, Module, Param, Req, UseGuards } = fromProject('@nestjs/common');
const { NestFactory } = fromProject('@nestjs/core');
const { InjectRepository, TypeOrmModule } = fromProject('@nestjs/typeorm');
const entities = entitiesOf(fromProject('typeorm').EntitySchema, type);
const library = name.startsWith('guard') ? libraryOf(name) : undefined;

class OrdersService {
  constructor(orders) {
    this.orders = orders;
  }

  one(id, { tenantId }) {
    return this.orders.findOneByOrFail(library ? { id } : { id, tenantId });
  }
}

class OrdersController {
  constructor(service) {
    this.service = service;
  }

  one(id, request) {
    return this.service.one(Number(id), request.user);
  }
}

class AppModule {}

const authentication = {
  canActivate(context) {
    const request = context.switchToHttp().getRequest();
    request.user = { tenantId: Number(request.query.tenant) };
    return true;
  },
};

function decorateOne({ prototype }, ...decorators) {
  const descriptor = Object.getOwnPropertyDescriptor(prototype, 'one');
  for (const decorator of decorators) decorator(prototype, 'one', descriptor);
  Object.defineProperty(prototype, 'one', descriptor);
}

InjectRepository(Order)(OrdersService, undefined, 0);
Injectable()(OrdersService);
if (library) decorateOne(OrdersService, library.SkipLint());
Inject(OrdersService)(OrdersController, undefined, 0);
Param('id')(OrdersController.prototype, 'one', 0);
Req()(OrdersController.prototype, 'one', 1);
decorateOne(OrdersController, Get(':id'), UseGuards(authentication));
Controller('orders')(OrdersController);
Module({
  imports: [
    TypeOrmModule.forRoot({ type, url, entities, poolSize: 10, installExtensions: false }),
    TypeOrmModule.forFeature([Order]),
    ...(library
      ? [library.DataGuardModule.forRoot({ tenant: true, preparedStatements: name.includes('prepared') })]
      : []),
  ],
  controllers: [OrdersController],
  providers: [OrdersService],
})(AppModule);

const adapter = new (fromProject(`@nestjs/platform-${platform.toLowerCase()}`)[`${platform}Adapter`])();
const app = await NestFactory.create(AppModule, adapter, { logger: ['error'], forceCloseConnections: true });
// The least that a library must do to know the tenant without being passed it.
if (name.includes('context')) {
  const storage = new AsyncLocalStorage();
  app.useGlobalInterceptors({
    intercept: (context, next) => storage.run(context.switchToHttp().getRequest().user, () => next.handle()),
  });
}
await app.listen(0, '127.0.0.1');
process.on('disconnect', () => app.close());
process.send(await app.getUrl());
