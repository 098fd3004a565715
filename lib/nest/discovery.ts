import { Inject, type InjectionToken, Optional, Scope, type Type } from '@nestjs/common';
import { ModuleRef, type ModulesContainer } from '@nestjs/core';
import type { DataSource } from 'typeorm';
import { methodsOf } from '../context/decorator';
import type { Handler } from '../features/nest-hooks';

const DATA_SOURCE = Symbol.for('DataSource');

function isDataSource(value: unknown): value is DataSource {
  // By its own mark, without a read that a proxy provider would take for a use.
  return (
    typeof value === 'object' &&
    value !== null &&
    Object.getOwnPropertyDescriptor(value, '@instanceof')?.value === DATA_SOURCE
  );
}

/** TypeOrmModule's tokens. The class is known by its own methods, since it may be that of another copy of TypeORM. */
function isDataSourceToken(token: InjectionToken): boolean {
  if (typeof token !== 'function') return typeof token === 'string' && token.endsWith('DataSource');
  const prototype = (token.prototype ?? {}) as object;
  return Object.hasOwn(prototype, 'createQueryRunner') && Object.hasOwn(prototype, 'buildMetadatas');
}

function nameOf(token: InjectionToken): string {
  return typeof token === 'string' ? token.replace(/(?<=.)DataSource$/, '') : 'default';
}

interface Provider {
  token: InjectionToken;
  instance: unknown;
  host?: { providers: Map<unknown, Provider> };
  scope?: Scope;
  inject?: unknown[] | null;
  metatype?: object | null;
}

function providersOf(modules: ModulesContainer): Provider[] {
  return [...modules.values()].flatMap((module) => [...module.providers.values()]);
}

/** The data sources that exist by now, under any token. */
export function createdDataSources(modules: ModulesContainer): Map<DataSource, string> {
  const found = new Map<DataSource, string>();
  for (const { token, instance } of providersOf(modules)) {
    if (isDataSource(instance) && !found.has(instance)) found.set(instance, nameOf(token));
  }
  return found;
}

/** The providers and controllers that exist by now. */
export function instancesOf(modules: ModulesContainer): unknown[] {
  const controllers = [...modules.values()].flatMap((module) => [...module.controllers.values()]);
  return [...providersOf(modules), ...controllers].map(({ instance }) => instance);
}

function dependenciesOf({ inject, metatype }: Provider): unknown[] {
  const listed = <T>(key: string): T[] => (metatype && (Reflect.getMetadata(key, metatype) as T[] | undefined)) ?? [];
  const dependencies = inject ?? [
    ...listed('design:paramtypes'),
    ...listed<{ param: unknown }>('self:paramtypes').map(({ param }) => param),
    ...listed<{ type: unknown }>('self:properties_metadata').map(({ type }) => type),
  ];
  return dependencies.map((dependency) => {
    const { token, forwardRef } = (dependency ?? {}) as { token?: unknown; forwardRef?: unknown };
    return typeof forwardRef === 'function' ? (forwardRef as () => unknown)() : (token ?? dependency);
  });
}

/** Nest's own answer is not there until the container is built, and asking for it sooner would fix a wrong one. */
function isMadeOnDemand(start: Provider, providers: readonly Provider[]): boolean {
  const reached = new Set([start]);
  for (const provider of reached) {
    if (provider.scope === Scope.REQUEST) return true;
    for (const token of dependenciesOf(provider)) {
      const own = provider.host?.providers.get(token);
      for (const each of own ? [own] : providers.filter((other) => other.token === token)) reached.add(each);
    }
  }
  return start.scope === Scope.TRANSIENT;
}

function dataSourceProviders(modules: ModulesContainer, onDemand: boolean): Provider[] {
  const providers = providersOf(modules);
  return providers
    .filter(({ token }) => isDataSourceToken(token))
    .filter((provider) => isMadeOnDemand(provider, providers) === onDemand);
}

export function dataSourcesOnDemand(modules: ModulesContainer): string[] {
  return dataSourceProviders(modules, true).map(({ token }) => nameOf(token));
}

/** Waits for those of TypeOrmModule, which are still connecting while the container is being built. */
export async function awaitDataSources(modules: ModulesContainer, moduleRef: ModuleRef): Promise<void> {
  const onDemand = new Set(dataSourceProviders(modules, true).map(({ token }) => token));
  for (const { token, host } of dataSourceProviders(modules, false)) {
    class Dependent {
      constructor(@Optional() @Inject(token) readonly dataSource: unknown) {}
    }
    // From anywhere but its own module, the token could mean the provider that cannot be waited for.
    const own = host?.providers.get(ModuleRef)?.instance as ModuleRef;
    await (onDemand.has(token) ? own : moduleRef).create(Dependent);
  }
}

export function handlersOf(modules: ModulesContainer): Handler[] {
  const controllers = [...modules.values()].flatMap((module) =>
    [...module.controllers.values()].map(({ metatype }) => metatype as Type),
  );
  return controllers.flatMap((controller) =>
    methodsOf(controller).flatMap(({ key, method }) =>
      Reflect.hasMetadata('path', method) ? { controller, key, method } : [],
    ),
  );
}
