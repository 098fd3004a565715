import { Module } from '@nestjs/common';
import { ScheduleModule } from '@nestjs/schedule';
import { TypeOrmModule } from '@nestjs/typeorm';
import { DataGuardModule, type DataGuardOptions } from 'nestjs-data-guard';
import { AuthModule } from './auth/auth.module';
import { DirectoryService } from './auth/directory.service';
import { databaseOptions } from './database/options';
import { Seeder } from './database/seeder';
import { DemoController } from './demo/demo.controller';
import { ScenariosService } from './demo/scenarios.service';
import { SqlRecorder } from './demo/sql-recorder';
import { Role } from './entities/organisation';
import { Member, Project } from './entities/projects';
import { Activity, Customer, Item, Order, Shipment } from './entities/sales';
import { activeCustomers } from './orders/active-customers.policy';
import { OrdersController } from './orders/orders.controller';
import { OrdersService } from './orders/orders.service';
import { abilityFor } from './projects/ability';
import { ProjectsController } from './projects/projects.controller';
import { recommended } from './recommended';
import { RolesController } from './roles/roles.controller';
import { ShipmentsRepository } from './shipping/shipments.repository';
import { ShippingDigest } from './shipping/shipping-digest.job';
import { ShippingController } from './shipping/shipping.controller';

function guardOptions(directory: DirectoryService): DataGuardOptions {
  return {
    ...recommended,
    tenant: { columns: { tenant: 'id' }, sharedRows: { tables: [Role] } },
    // No row filter applies to these: `tableNames` picks the caller's, and SQL that names another one reaches it.
    sharedTables: ['activity_1', 'activity_2'],
    // Code beats variables, so the default steps aside for one.
    env: process.env.DATA_GUARD_ENV_CURRENT ? {} : { current: 'prod' },
    dataScope: { ...recommended.dataScope, descendantsOf: (deptId: number) => directory.descendantsOf(deptId) },
    policies: [activeCustomers],
    permissions: { tables: [Project], for: abilityFor },
    masking: { reveal: ({ isAdmin }) => isAdmin === true },
    audit: { ...recommended.audit, createdBy: 'create_id' },
    lint: { noWhere: false },
    tableNames: { activity: ({ principal }) => `activity_${String(principal?.tenantId)}` },
    interceptors: [SqlRecorder],
  };
}

@Module({
  imports: [
    TypeOrmModule.forRootAsync({ useFactory: () => databaseOptions(process.env.DATABASE_URL?.trim()) }),
    TypeOrmModule.forFeature([Order, Item, Shipment, Customer, Activity, Role, Project, Member]),
    DataGuardModule.forRootAsync({ imports: [AuthModule], inject: [DirectoryService], useFactory: guardOptions }),
    ScheduleModule.forRoot(),
    AuthModule,
  ],
  controllers: [OrdersController, ShippingController, RolesController, ProjectsController, DemoController],
  providers: [OrdersService, ShipmentsRepository, ShippingDigest, ScenariosService, SqlRecorder, Seeder],
})
export class AppModule {}
