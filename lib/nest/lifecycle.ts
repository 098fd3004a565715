import type { OnApplicationBootstrap, OnApplicationShutdown, OnModuleInit, Type } from '@nestjs/common';
import type { HttpAdapterHost, ModuleRef, ModulesContainer } from '@nestjs/core';
import { setImmediate as nextTick } from 'node:timers/promises';
import type { DataGuard } from '../data-guard';
import type { InterceptorClass, QueryInterceptor } from '../features/interceptors/interceptors.api';
import { InterceptorInstances } from '../features/interceptors/interceptors.feature';
import { type MetricsRoute, placeMetricsEndpoint, routedPathOf } from '../features/metrics/nest/endpoint';
import { documentPages } from '../features/pagination/nest/openapi';
import { describeEndpoint, describeReport, warningOf } from '../features/report/describe';
import { log } from '../support/log';
import { sourceOf } from '../typeorm/install';
import { adoptHeld } from '../typeorm/pre-attach/providers';
import { StartUp } from '../typeorm/pre-attach/runners';
import { awaitDataSources, createdDataSources, dataSourcesOnDemand, instancesOf } from './discovery';
import { handlersOf } from './handlers';
import { routedGets } from './route-scope';

const SLICE_MS = 10;

/** Runs the steps to their end, and lets the event loop turn whenever they have taken long. */
async function inSlices<T>(steps: Generator<void, T>): Promise<T> {
  for (let start = performance.now(); ;) {
    const step = steps.next();
    if (step.done) return step.value;
    if (performance.now() - start < SLICE_MS) continue;
    await nextTick();
    start = performance.now();
  }
}

/** Ties the guard to the application's start and end. */
export class Lifecycle implements OnModuleInit, OnApplicationBootstrap, OnApplicationShutdown {
  private metricsRoute?: MetricsRoute;

  constructor(
    private readonly guard: DataGuard,
    private readonly modules: ModulesContainer,
    private readonly moduleRef: ModuleRef,
    private readonly adapterHost: HttpAdapterHost,
  ) {}

  /** Runs while the container is built, so the data sources are guarded before any lifecycle hook can use them. */
  async start(metricsController: Type): Promise<this> {
    const { settings, keep } = this.guard.runtime;
    keep(StartUp).isOn = true;
    const handlers = handlersOf(this.modules);
    this.metricsRoute = placeMetricsEndpoint(metricsController, handlers, settings.metrics);
    documentPages(handlers, settings.pagination);
    await awaitDataSources(this.modules, this.moduleRef);
    await this.attachAll();
    return this;
  }

  async onModuleInit(): Promise<void> {
    const { settings, keep } = this.guard.runtime;
    for (const entry of settings.interceptors)
      if (typeof entry === 'function') keep(InterceptorInstances).set(entry, await this.resolve(entry));
    await this.attachAll();
    // Nest constructs a custom repository as soon as its data source is there, which is before the guard has that.
    adoptHeld(instancesOf(this.modules), sourceOf);
    keep(StartUp).isOn = false;
  }

  async onApplicationBootstrap(): Promise<void> {
    // Another module's hook may have made tables since the data sources were attached.
    this.guard.checkTables();
    this.noteMetricsEndpoint();
    if (!this.guard.runtime.settings.report) return;
    const reports = this.guard.reportSteps();
    const onDemand = dataSourcesOnDemand(this.modules);
    for (const name of onDemand)
      log('warn', `Data source "${name}" is made on demand, and is guarded only if its factory calls guard.attach().`);
    if (reports.length + onDemand.length === 0)
      log('warn', 'No initialised data source is guarded yet. One outside the container needs guard.attach().');
    if (reports.length > 0) this.warnOfUnknownTables();
    for (const steps of reports) {
      const report = await inSlices(steps);
      const warning = warningOf(report);
      log('log', describeReport(report));
      if (warning) log('warn', warning);
    }
    const endpoint = this.guard.metricsEndpoint;
    if (endpoint) log('log', describeEndpoint(endpoint));
  }

  onApplicationShutdown(): void {
    this.guard.close();
  }

  private noteMetricsEndpoint(): void {
    const { metricsRoute: route, guard } = this;
    const path = route && routedPathOf(route, routedGets(this.adapterHost.httpAdapter));
    if (route && path) guard.metricsRoute = { path, isOwn: route.isOwn };
    if (guard.runtime.settings.metrics?.token && path && !route.isOwn)
      log('warn', `Option metrics.token does not protect GET ${path}, which is the application's own route.`);
  }

  /** A misspelt table of tenants would stay open, with all that inherits from it. */
  private warnOfUnknownTables(): void {
    const { tenant, foreignKeys } = this.guard.runtime.intended;
    for (const [option, tables] of Object.entries({
      'tenant.columns': tenant?.columns,
      'foreignKeys.parents': foreignKeys?.parents,
    }))
      for (const name of Object.keys(tables ?? {}).filter((each) => !this.guard.hasTable(each)))
        log('warn', `Option ${option} names "${name}", which is no table or entity of a guarded data source.`);
  }

  private async attachAll(): Promise<void> {
    await Promise.all(
      [...createdDataSources(this.modules)].map(([dataSource, name]) => this.guard.attach(dataSource, name)),
    );
  }

  /** The host's own instance if a module provides the class, so that it can use that module's providers. */
  private async resolve(type: InterceptorClass): Promise<QueryInterceptor> {
    const isProvided = [...this.modules.values()].some((module) => module.providers.has(type));
    return isProvided
      ? this.moduleRef.get(type, { strict: false })
      : this.moduleRef.create(type as Type<QueryInterceptor>);
  }
}
