import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { TypeOrmModule } from '@nestjs/typeorm';
import { ClsModule } from 'nestjs-cls';
import { DataGuard } from 'nestjs-data-guard';
import { DataSource } from 'typeorm';
import { afterAll, afterEach } from 'vitest';
import { blog, Post } from './entities';
import { logger } from './logs';

export const typeorm = (options = {}) =>
  TypeOrmModule.forRoot({ type: 'sqljs', entities: blog, synchronize: true, ...options });

/** The `x-tenant` header as the principal. */
export function principal(context) {
  const { headers } = context.getType() === 'http' ? context.switchToHttp().getRequest() : context.getArgByIndex(2).req;
  return headers['x-tenant'] ? { tenantId: Number(headers['x-tenant']) } : undefined;
}

/** `prepare` gets the application before it is initialised. */
export async function startApp(metadata, adapter?, prepare?) {
  @Module(metadata)
  class AppModule {}
  const options = { logger, abortOnError: false, forceCloseConnections: true };
  const app = await (adapter
    ? NestFactory.create(AppModule, adapter, options)
    : NestFactory.create(AppModule, options));
  await prepare?.(app);
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  async function request(path, tenant?, init = {} as RequestInit) {
    const response = await fetch(url + path, {
      ...init,
      headers: { ...(tenant && { 'x-tenant': String(tenant) }), ...init.headers },
    });
    const text = await response.text();
    const body = response.headers.get('content-type')?.includes('json') ? JSON.parse(text) : text;
    // Out of sight of toEqual().
    return Object.defineProperty({ status: response.status, body }, 'headers', { value: response.headers });
  }
  return { app, request, seed: () => seedPosts(app) };
}

export const seedPosts = (app) =>
  app.get(DataGuard).unguarded('test', () =>
    app.get(DataSource).manager.insert(Post, [
      { tenantId: 1, title: 'one' },
      { tenantId: 2, title: 'two' },
    ]),
  );

export const titlesIn = async (dataSource) =>
  (await dataSource.manager.find(Post, { order: { id: 'ASC' } })).map((post) => post.title);

export const PLATFORMS = [
  { platform: 'Express', adapter: () => undefined },
  { platform: 'Fastify', adapter: () => new FastifyAdapter() },
];

/** The ways in which field resolvers get their request's context: a name, GraphQL's options, and further modules. */
export const FIELD_RESOLVER_SETUPS = [
  ['field resolver interceptors', { fieldResolverEnhancers: ['interceptors'] }, []],
  ["the host's CLS middleware", {}, [ClsModule.forRoot({ middleware: { mount: true } })]],
];

/** Gives a `startApp` whose applications are closed after each test. */
export function useApps() {
  const apps = [];
  afterEach(() => Promise.all(apps.splice(0).map((app) => app.close())));
  return async (...given: Parameters<typeof startApp>) => {
    const started = await startApp(...given);
    apps.push(started.app);
    return { ...started, guard: started.app.get(DataGuard), dataSource: started.app.get(DataSource) };
  };
}

/** A database for each test that asks, as the options of `typeorm()`. */
export function useFreshDatabases(database) {
  const made = [];
  afterAll(() => Promise.all(made.map(({ drop }) => drop())));
  return async () => {
    made.push(await database.create());
    return made.at(-1).options;
  };
}
