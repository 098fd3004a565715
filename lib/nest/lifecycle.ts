import type { OnApplicationBootstrap, OnApplicationShutdown, OnModuleInit, Type } from '@nestjs/common';
import type { HttpAdapterHost, ModuleRef, ModulesContainer } from '@nestjs/core';
import type { DataGuard } from '../data-guard';
import type { Application, Handler, NestHooks } from '../features/nest-hooks';
import type { Runtime } from '../pipeline/runtime';
import { warnOfSecondCopy } from '../support/second-copy';
import { sourceOf } from '../typeorm/install';
import { adoptHeld } from '../typeorm/pre-attach/providers';
import { StartUp } from '../typeorm/pre-attach/runners';
import type { Source } from '../typeorm/source';
import { awaitDataSources, createdDataSources, dataSourcesOnDemand, handlersOf, instancesOf } from './discovery';
import { routedGets } from './route-scope';

/** Ties the guard, and the features' parts, to the application's start and end. */
export class Lifecycle implements Application, OnModuleInit, OnApplicationBootstrap, OnApplicationShutdown {
  readonly runtime: Runtime;
  readonly handlers: readonly Handler[];

  constructor(
    private readonly hooks: readonly NestHooks[],
    private readonly guard: DataGuard,
    private readonly modules: ModulesContainer,
    private readonly moduleRef: ModuleRef,
    private readonly adapterHost: HttpAdapterHost,
  ) {
    this.runtime = guard.runtime;
    this.handlers = handlersOf(modules);
  }

  get sources(): Source[] {
    return [...this.guard.sources];
  }

  /** Runs while the container is built, so the data sources are guarded before any lifecycle hook can use them. */
  async start(): Promise<this> {
    this.runtime.keep(StartUp).isOn = true;
    for (const hooks of this.hooks) hooks.start?.(this);
    await awaitDataSources(this.modules, this.moduleRef);
    await this.attachAll();
    return this;
  }

  async onModuleInit(): Promise<void> {
    for (const hooks of this.hooks) await hooks.init?.(this);
    await this.attachAll();
    // Nest constructs a custom repository as soon as its data source is there, which is before the guard has that.
    adoptHeld(instancesOf(this.modules), sourceOf);
    this.runtime.keep(StartUp).isOn = false;
  }

  async onApplicationBootstrap(): Promise<void> {
    warnOfSecondCopy('nestjs-cls', "The guard may not see the application's store, with its request id.");
    for (const hooks of this.hooks) await hooks.bootstrap?.(this);
  }

  onApplicationShutdown(): void {
    this.guard.close();
  }

  async instanceOf<T>(type: Type<T>): Promise<T> {
    const isProvided = [...this.modules.values()].some((module) => module.providers.has(type));
    return isProvided ? this.moduleRef.get(type, { strict: false }) : this.moduleRef.create(type);
  }

  routedGets(): readonly string[] {
    return routedGets(this.adapterHost.httpAdapter);
  }

  dataSourcesOnDemand(): string[] {
    return dataSourcesOnDemand(this.modules);
  }

  private async attachAll(): Promise<void> {
    await Promise.all(
      [...createdDataSources(this.modules)].map(([dataSource, name]) => this.guard.attach(dataSource, name)),
    );
  }
}
