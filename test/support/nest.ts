import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import { DataGuard } from 'nestjs-data-guard';
import { DataSource } from 'typeorm';
import { blog, Post } from './entities';
import { logger } from './logs';

export const typeorm = (options = {}) =>
  TypeOrmModule.forRoot({ type: 'sqljs', entities: blog, synchronize: true, ...options });

/** The `x-tenant` header as the principal. */
export function principal(context) {
  const { headers } = context.getType() === 'http' ? context.switchToHttp().getRequest() : context.getArgByIndex(2).req;
  return headers['x-tenant'] ? { tenantId: Number(headers['x-tenant']) } : undefined;
}

export async function startApp(metadata, adapter?) {
  @Module(metadata)
  class AppModule {}
  const options = { logger, abortOnError: false, forceCloseConnections: true };
  const app = await (adapter
    ? NestFactory.create(AppModule, adapter, options)
    : NestFactory.create(AppModule, options));
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  async function request(path, tenant?, init = {} as RequestInit) {
    const response = await fetch(url + path, {
      ...init,
      headers: { ...(tenant && { 'x-tenant': String(tenant) }), ...init.headers },
    });
    const text = await response.text();
    return {
      status: response.status,
      body: response.headers.get('content-type')?.includes('json') ? JSON.parse(text) : text,
    };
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
