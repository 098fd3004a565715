import type { Scope } from 'nestjs-data-guard';
import { Column, Entity, Index, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';

@Entity('tenant')
export class Tenant {
  @PrimaryColumn('int') id!: number;
  @Column('varchar') name!: string;
}

@Entity('department')
export class Department {
  @PrimaryColumn('int') id!: number;
  @Index() @Column('int', { name: 'tenant_id' }) tenantId!: number;
  @Column('int', { name: 'parent_id', nullable: true }) parentId!: number | null;
  @Column('varchar') name!: string;
}

@Entity('app_user')
export class User {
  @PrimaryColumn('int') id!: number;
  @Index() @Column('int', { name: 'tenant_id' }) tenantId!: number;
  @Column('int', { name: 'department_id' }) departmentId!: number;
  @Index() @Column('varchar') login!: string;
  @Column('simple-json') scopes!: Scope[];
  @Column('boolean', { name: 'read_only', default: false }) readOnly!: boolean;
}

/** A built-in role has no tenant. */
@Entity('app_role')
export class Role {
  @PrimaryGeneratedColumn() id!: number;
  @Index() @Column('int', { name: 'tenant_id', nullable: true }) tenantId!: number | null;
  @Column('varchar') name!: string;
}
