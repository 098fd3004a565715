import {
  ConfigurableModuleBuilder,
  type DynamicModule,
  type FactoryProvider,
  forwardRef,
  Module,
  type ModuleMetadata,
  type Type,
} from '@nestjs/common';
import { APP_FILTER, APP_INTERCEPTOR, HttpAdapterHost, ModuleRef, ModulesContainer } from '@nestjs/core';
import { DataGuard } from '../data-guard';
import type { DataGuardOptions } from '../data-guard-options';
import { FEATURES } from '../features';
import { Runtime } from '../pipeline/runtime';
import { DataGuardExceptionFilter } from './exception.filter';
import { Lifecycle } from './lifecycle';
import { requireOneNest } from './one-nest';
import { PrincipalInterceptor } from './principal.interceptor';
import { RouteScopeModule } from './route-scope';

/** What `useClass` and `useExisting` of `forRootAsync()` name. */
export interface DataGuardOptionsFactory {
  /** Called once, at start-up. */
  createDataGuardOptions(): DataGuardOptions | Promise<DataGuardOptions>;
}

/** Where `forRootAsync()` gets the options: one of `useFactory`, `useClass` and `useExisting`. */
export interface DataGuardAsyncOptions extends Pick<ModuleMetadata, 'imports'> {
  /** Makes the options from the providers that `inject` lists. */
  useFactory?: (...dependencies: never[]) => DataGuardOptions | Promise<DataGuardOptions>;
  /** The providers to pass to `useFactory`. */
  inject?: FactoryProvider['inject'];
  /** A class for Nest to create, which makes the options. */
  useClass?: Type<DataGuardOptionsFactory>;
  /** A provider of an imported module, which makes the options. */
  useExisting?: Type<DataGuardOptionsFactory>;
}

const { ConfigurableModuleClass: Options, MODULE_OPTIONS_TOKEN } = new ConfigurableModuleBuilder<DataGuardOptions>()
  .setFactoryMethodName('createDataGuardOptions')
  .build();

/** Nest follows this while it scans the modules, before any provider can connect, or fail with a vaguer error. */
const routeScope = forwardRef(() => {
  requireOneNest();
  return RouteScopeModule;
});

/**
 * Guards every TypeORM data source of the application, and provides `DataGuard` globally.
 *
 * @example
 * @Module({ imports: [DataGuardModule.forRoot({ tenant: { column: 'tenant_id' } })] })
 * class AppModule {}
 */
@Module({ imports: [routeScope] })
export class DataGuardModule {
  /** Sets the guard up with these options, laid over the `DATA_GUARD_*` variables. */
  static forRoot(options: DataGuardOptions = {}): DynamicModule {
    return DataGuardModule.forRootAsync({ useFactory: () => options });
  }

  /** Like `forRoot()`, with options that come from other providers. */
  static forRootAsync(options: DataGuardAsyncOptions): DynamicModule {
    const { imports = [], providers = [] } = Options.registerAsync(
      options as Parameters<typeof Options.registerAsync>[0],
    );
    const hooks = FEATURES.flatMap((feature) => feature.nest?.() ?? []);
    return {
      module: DataGuardModule,
      global: true,
      imports,
      controllers: hooks.flatMap(({ controller }) => controller ?? []),
      providers: [
        ...providers,
        {
          provide: DataGuard,
          inject: [MODULE_OPTIONS_TOKEN],
          useFactory: (resolved: DataGuardOptions) => new DataGuard(resolved),
        },
        { provide: Runtime, inject: [DataGuard], useFactory: (guard: DataGuard) => guard.runtime },
        {
          provide: Lifecycle,
          inject: [DataGuard, ModulesContainer, ModuleRef, HttpAdapterHost],
          useFactory: (...parts: [DataGuard, ModulesContainer, ModuleRef, HttpAdapterHost]) =>
            new Lifecycle(hooks, ...parts).start(),
        },
        { provide: APP_INTERCEPTOR, useClass: PrincipalInterceptor },
        { provide: APP_FILTER, useClass: DataGuardExceptionFilter },
      ],
      exports: [DataGuard],
    };
  }
}
