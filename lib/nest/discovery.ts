import { Inject, type InjectionToken, Optional, Scope } from '@nestjs/common';
import type { ModuleRef, ModulesContainer } from '@nestjs/core';
import { DataSource } from 'typeorm';

const DATA_SOURCE = Symbol.for('DataSource');

function isDataSource(value: unknown): value is DataSource {
  // By its own mark, without a read that a proxy provider would take for a use.
  return (
    typeof value === 'object' &&
    value !== null &&
    Object.getOwnPropertyDescriptor(value, '@instanceof')?.value === DATA_SOURCE
  );
}

function nameOf(token: InjectionToken): string {
  return typeof token === 'string' ? token.replace(/(?<=.)DataSource$/, '') : 'default';
}

interface Provider {
  token: InjectionToken;
  instance: unknown;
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
function isMadeOnDemand(token: InjectionToken, providers: readonly Provider[]): boolean {
  const reached = new Set<unknown>([token]);
  for (const each of reached) {
    for (const provider of providers.filter((candidate) => candidate.token === each)) {
      if (provider.scope === Scope.REQUEST || (provider.scope === Scope.TRANSIENT && each === token)) return true;
      for (const dependency of dependenciesOf(provider)) reached.add(dependency);
    }
  }
  return false;
}

function dataSourceTokens(modules: ModulesContainer, onDemand: boolean): InjectionToken[] {
  const providers = providersOf(modules);
  return [...new Set(providers.map(({ token }) => token))]
    .filter((token) => token === DataSource || (typeof token === 'string' && token.endsWith('DataSource')))
    .filter((token) => isMadeOnDemand(token, providers) === onDemand);
}

/** The names of the providers that make a data source for each request, or for each of their users. */
export function dataSourcesOnDemand(modules: ModulesContainer): string[] {
  return dataSourceTokens(modules, true).map(nameOf);
}

/** Waits for those of TypeOrmModule, which are still connecting while the container is being built. */
export async function awaitDataSources(modules: ModulesContainer, moduleRef: ModuleRef): Promise<void> {
  for (const token of dataSourceTokens(modules, false)) {
    class Dependent {
      constructor(@Optional() @Inject(token) readonly dataSource: unknown) {}
    }
    await moduleRef.create(Dependent);
  }
}
