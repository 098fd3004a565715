import { Inject, type InjectionToken, Optional } from '@nestjs/common';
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

function providersOf(modules: ModulesContainer): { token: InjectionToken; instance: unknown }[] {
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

/** Waits for those of TypeOrmModule, which are still connecting while the container is being built. */
export async function awaitDataSources(modules: ModulesContainer, moduleRef: ModuleRef): Promise<void> {
  const tokens = providersOf(modules).map(({ token }) => token);
  for (const token of new Set(
    tokens.filter((each) => each === DataSource || (typeof each === 'string' && each.endsWith('DataSource'))),
  )) {
    class Dependent {
      constructor(@Optional() @Inject(token) readonly dataSource: unknown) {}
    }
    await moduleRef.create(Dependent);
  }
}
