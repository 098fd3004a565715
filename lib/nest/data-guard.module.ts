import {
  ConfigurableModuleBuilder,
  type DynamicModule,
  type FactoryProvider,
  Module,
  type ModuleMetadata,
  type Type,
} from '@nestjs/common';
import { APP_FILTER, APP_INTERCEPTOR, ModuleRef, ModulesContainer } from '@nestjs/core';
import { DataGuard } from '../data-guard';
import type { DataGuardOptions } from '../options/schema';
import { DataGuardExceptionFilter } from './exception.filter';
import { Lifecycle } from './lifecycle';
import { createMetricsController } from './metrics-endpoint';
import { RequestInterceptor } from './request.interceptor';

export interface DataGuardOptionsFactory {
  createDataGuardOptions(): DataGuardOptions | Promise<DataGuardOptions>;
}

export interface DataGuardAsyncOptions extends Pick<ModuleMetadata, 'imports'> {
  useFactory?: (...dependencies: never[]) => DataGuardOptions | Promise<DataGuardOptions>;
  inject?: FactoryProvider['inject'];
  useClass?: Type<DataGuardOptionsFactory>;
  useExisting?: Type<DataGuardOptionsFactory>;
}

const { ConfigurableModuleClass: Options, MODULE_OPTIONS_TOKEN } = new ConfigurableModuleBuilder<DataGuardOptions>()
  .setFactoryMethodName('createDataGuardOptions')
  .build();

/**
 * Guards every TypeORM data source of the application, and provides `DataGuard` globally.
 *
 * @example
 * @Module({ imports: [DataGuardModule.forRoot({ tenant: { column: 'tenant_id' } })] })
 * class AppModule {}
 */
@Module({})
export class DataGuardModule {
  static forRoot(options: DataGuardOptions = {}): DynamicModule {
    return DataGuardModule.forRootAsync({ useFactory: () => options });
  }

  static forRootAsync(options: DataGuardAsyncOptions): DynamicModule {
    const { imports, providers = [] } = Options.registerAsync(options as Parameters<typeof Options.registerAsync>[0]);
    const metricsController = createMetricsController();
    return {
      module: DataGuardModule,
      global: true,
      imports,
      controllers: [metricsController],
      providers: [
        ...providers,
        {
          provide: DataGuard,
          inject: [MODULE_OPTIONS_TOKEN],
          useFactory: (resolved: DataGuardOptions) => new DataGuard(resolved),
        },
        {
          provide: Lifecycle,
          inject: [DataGuard, ModulesContainer, ModuleRef],
          useFactory: (...parts: ConstructorParameters<typeof Lifecycle>) =>
            new Lifecycle(...parts).start(metricsController),
        },
        { provide: APP_INTERCEPTOR, useClass: RequestInterceptor },
        { provide: APP_FILTER, useClass: DataGuardExceptionFilter },
      ],
      exports: [DataGuard],
    };
  }
}
