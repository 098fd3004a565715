import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { DataGuardModule, type DataGuardOptions } from 'nestjs-data-guard';
import { AuthModule } from './auth/auth.module';
import { DirectoryService } from './auth/directory.service';
import { databaseOptions } from './database/options';
import { Seeder } from './database/seeder';
import { DemoController } from './demo/demo.controller';
import { ScenariosService } from './demo/scenarios.service';
import { SqlRecorder } from './demo/sql-recorder';
import { Activity, Customer, Item, Order } from './entities/sales';
import { activeCustomers } from './orders/active-customers.policy';
import { OrdersController } from './orders/orders.controller';
import { OrdersService } from './orders/orders.service';

function guardOptions(directory: DirectoryService): DataGuardOptions {
  return {
    tenant: { column: 'tenant_id' },
    // Code beats variables, so the default steps aside for one.
    env: process.env.DATA_GUARD_ENV_CURRENT ? {} : { current: 'prod' },
    sharedTables: ['tenant'],
    dataScope: { descendantsOf: (deptId: number) => directory.descendantsOf(deptId) },
    policies: [activeCustomers],
    audit: { createdBy: 'create_id' },
    lint: { noWhere: false },
    slowQuery: {},
    tableNames: { activity: ({ principal }) => `activity_${String(principal?.tenantId)}` },
    interceptors: [SqlRecorder],
  };
}

@Module({
  imports: [
    TypeOrmModule.forRootAsync({ useFactory: () => databaseOptions(process.env.DATABASE_URL?.trim()) }),
    TypeOrmModule.forFeature([Order, Item, Customer, Activity]),
    DataGuardModule.forRootAsync({ imports: [AuthModule], inject: [DirectoryService], useFactory: guardOptions }),
    AuthModule,
  ],
  controllers: [OrdersController, DemoController],
  providers: [OrdersService, ScenariosService, SqlRecorder, Seeder],
})
export class AppModule {}
