import { Injectable, type OnModuleInit } from '@nestjs/common';
import { DataGuard, type Scope } from 'nestjs-data-guard';
import { DataSource, type EntityManager } from 'typeorm';
import { Department, Role, Tenant, User } from '../entities/organisation';
import { Member, Project } from '../entities/projects';
import { Customer, Item, Order, Shipment } from '../entities/sales';

const TENANTS = [
  { id: 1, name: 'Acme' },
  { id: 2, name: 'Globex' },
];

const DEPARTMENTS = [
  { id: 1, tenantId: 1, parentId: null, name: 'Head office' },
  { id: 2, tenantId: 1, parentId: 1, name: 'Sales' },
  { id: 3, tenantId: 1, parentId: 2, name: 'Sales north' },
  { id: 4, tenantId: 1, parentId: 1, name: 'Service' },
  { id: 5, tenantId: 2, parentId: null, name: 'Head office' },
];

const USERS: [login: string, tenantId: number, departmentId: number, scope: Scope][] = [
  ['acme-admin', 1, 1, { type: 'all' }],
  ['acme-auditor', 1, 1, { type: 'custom', deptIds: [3, 4] }],
  ['acme-director', 1, 2, { type: 'deptAndChildren' }],
  ['acme-manager', 1, 2, { type: 'dept' }],
  ['acme-clerk', 1, 3, { type: 'self' }],
  ['globex-admin', 2, 5, { type: 'all' }],
];

const SUPPORT: User = {
  id: USERS.length + 1,
  login: 'acme-support',
  tenantId: 1,
  departmentId: 1,
  scopes: [{ type: 'all' }],
  readOnly: true,
};

const ROLES: [tenantId: number | null, name: string][] = [
  [null, 'Administrator'],
  [null, 'Viewer'],
  [1, 'Anvil inspector'],
  [2, 'Turbine engineer'],
];

const ORDERS: [tenantId: number, title: string, amount: number, deptId: number, createdBy: number, env: string][] = [
  [1, 'Anvils', 1200, 1, 1, 'all'],
  [1, 'Rocket skates', 480, 2, 4, 'prod'],
  [1, 'Magnets', 75, 2, 3, 'prod'],
  [1, 'Bird seed', 20, 3, 5, 'prod'],
  [1, 'Tunnel paint', 310, 3, 3, 'prod'],
  [1, 'Catapult repair', 640, 4, 1, 'prod'],
  [1, 'Trial order', 1, 2, 4, 'pre'],
  [2, 'Turbines', 9000, 5, 6, 'prod'],
  [2, 'Hammocks', 150, 5, 6, 'prod'],
];
const ITEMS_PER_ORDER = 200;

const SHIPMENTS: [orderId: number, destination: string][] = [
  [1, 'Phoenix'],
  [1, 'Tucson'],
  [2, 'Albuquerque'],
  [7, 'Trial depot'],
  [8, 'Cypress Creek'],
  [9, 'Springfield'],
];

const PROJECTS: [tenantId: number, name: string, ownerId: number, memberIds: number[], archived?: boolean][] = [
  [1, 'Faster skates', 4, [5]],
  [1, 'Budget', 1, [3]],
  [1, 'Old catapult', 4, [], true],
  [2, 'Wind farm', 6, []],
];

@Injectable()
export class Seeder implements OnModuleInit {
  constructor(
    private readonly dataSource: DataSource,
    private readonly guard: DataGuard,
  ) {}

  onModuleInit(): Promise<void> {
    return this.guard.unguarded('seeding the demo data', async () => {
      if (!(await this.dataSource.manager.exists(Tenant))) {
        await this.createActivityTables();
        await this.dataSource.transaction((manager) => this.seed(manager));
      }
      // A database that an earlier version seeded has everything but these.
      if (!(await this.dataSource.manager.exists(Shipment))) await this.seedShipments(this.dataSource.manager);
      if (!(await this.dataSource.manager.exists(Role))) await this.seedRoles(this.dataSource.manager);
      if (!(await this.dataSource.manager.exists(Project))) await this.seedProjects(this.dataSource.manager);
    });
  }

  private async createActivityTables(): Promise<void> {
    for (const { id } of TENANTS) {
      await this.dataSource.query(
        `CREATE TABLE IF NOT EXISTS activity_${id} (id VARCHAR(36) PRIMARY KEY, text VARCHAR(255))`,
      );
    }
  }

  private async seedShipments(manager: EntityManager): Promise<void> {
    const orders = await manager.find(Order, { select: { id: true } });
    const rows = SHIPMENTS.map(([orderId, destination]) => ({ orderId, destination }));
    await manager.insert(
      Shipment,
      rows.filter(({ orderId }) => orders.some(({ id }) => id === orderId)),
    );
  }

  private async seedRoles(manager: EntityManager): Promise<void> {
    await manager.save(User, SUPPORT);
    await manager.insert(
      Role,
      ROLES.map(([tenantId, name]) => ({ tenantId, name })),
    );
  }

  private async seedProjects(manager: EntityManager): Promise<void> {
    for (const [tenantId, name, ownerId, memberIds, archived] of PROJECTS) {
      const { id: projectId } = await manager.save(Project, { tenantId, name, ownerId, archived });
      for (const userId of memberIds) await manager.insert(Member, { projectId, userId });
    }
  }

  private async seed(manager: EntityManager): Promise<void> {
    await manager.insert(Tenant, TENANTS);
    await manager.insert(Department, DEPARTMENTS);
    await manager.insert(
      User,
      USERS.map(([login, tenantId, departmentId, scope], at) => ({
        id: at + 1,
        login,
        tenantId,
        departmentId,
        scopes: [scope],
      })),
    );
    const customers = await manager.save(
      Customer,
      TENANTS.map(({ id, name }) => ({
        tenantId: id,
        name: `Customer of ${name}`,
        phone: `202555014${id}`,
        email: `buyer${id}@example.com`,
      })),
    );
    await manager.insert(Customer, { tenantId: 1, name: 'Former customer of Acme', status: 'closed' });
    for (const [tenantId, title, amount, deptId, createdBy, env] of ORDERS) {
      const order = await manager.save(Order, {
        tenantId,
        title,
        amount,
        deptId,
        createdBy,
        env,
        customer: customers[tenantId - 1],
      });
      await manager.insert(
        Item,
        Array.from({ length: ITEMS_PER_ORDER }, (_, at) => ({
          tenantId,
          product: `Part ${at + 1}`,
          order: { id: order.id },
        })),
      );
    }
  }
}
