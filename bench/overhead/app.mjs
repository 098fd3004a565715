// A whole Nest application on Express, with the guard or with a hand-written filter.
import { AsyncLocalStorage } from 'node:async_hooks';
import { fromProject, libraryOf } from '../common.mjs';
import { accountOf } from './accounts.mjs';

const [name, type, url] = process.argv.slice(2);
const { Controller, Get, Inject, Injectable, Module, Param, Req, UseGuards } = fromProject('@nestjs/common');
const { NestFactory } = fromProject('@nestjs/core');
const { InjectRepository, TypeOrmModule } = fromProject('@nestjs/typeorm');
const Account = accountOf(fromProject('typeorm').EntitySchema, type);
const library = name.startsWith('guard') ? libraryOf(name) : undefined;

class AccountsService {
  constructor(accounts) {
    this.accounts = accounts;
  }

  one(id, { tenantId }) {
    return this.accounts.findOneByOrFail(library ? { id } : { id, tenantId });
  }
}

class AccountsController {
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

InjectRepository(Account)(AccountsService, undefined, 0);
Injectable()(AccountsService);
if (library) decorateOne(AccountsService, library.SkipLint());
Inject(AccountsService)(AccountsController, undefined, 0);
Param('id')(AccountsController.prototype, 'one', 0);
Req()(AccountsController.prototype, 'one', 1);
decorateOne(AccountsController, Get(':id'), UseGuards(authentication));
Controller('accounts')(AccountsController);
Module({
  imports: [
    TypeOrmModule.forRoot({ type, url, entities: [Account], poolSize: 10, installExtensions: false }),
    TypeOrmModule.forFeature([Account]),
    ...(library
      ? [library.DataGuardModule.forRoot({ tenant: true, preparedStatements: name.includes('prepared') })]
      : []),
  ],
  controllers: [AccountsController],
  providers: [AccountsService],
})(AppModule);

const app = await NestFactory.create(AppModule, { logger: ['error'], forceCloseConnections: true });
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
