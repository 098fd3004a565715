import type { DataSourceOptions } from 'typeorm';
import { Department, Role, Tenant, User } from '../entities/organisation';
import { Member, Project } from '../entities/projects';
import { Activity, Customer, Item, Order, Shipment } from '../entities/sales';

const common = {
  entities: [Tenant, Department, User, Role, Customer, Order, Item, Shipment, Activity, Project, Member],
  synchronize: true,
};

export function databaseOptions(url: string | undefined): DataSourceOptions {
  if (!url) return { ...common, type: 'sqljs' };
  if (/^postgres(ql)?:/.test(url)) return { ...common, type: 'postgres', url };
  if (/^(mysql|mariadb):/.test(url)) return { ...common, type: 'mariadb', url };
  throw new Error(
    'DATABASE_URL must start with postgres://, mysql:// or mariadb://. Leave it empty for embedded SQLite.',
  );
}
