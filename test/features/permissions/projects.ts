import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  VersionColumn,
} from 'typeorm';
import { beforeEach } from 'vitest';
import { useDatabase } from '../../support/harness';

@Entity('project')
export class Project {
  @PrimaryColumn('int') id;
  @Column('int', { name: 'tenant_id' }) tenantId;
  @Column('int', { name: 'owner_id', nullable: true }) ownerId;
  @Column('varchar', { nullable: true }) name;
  @Column({ type: Boolean, default: false }) locked;
  @OneToMany(() => Task, 'project', { cascade: true }) tasks;
  @OneToMany(() => Member, 'project') members;
  @OneToMany(() => Note, 'project', { cascade: true }) notes;
  @ManyToMany(() => Tag)
  @JoinTable({ name: 'tagging', joinColumn: { name: 'project_id' }, inverseJoinColumn: { name: 'tag_id' } })
  tags;
}

@Entity('task')
export class Task {
  @PrimaryColumn('int') id;
  @Column('int', { name: 'tenant_id' }) tenantId;
  @Column('int', { name: 'project_id', nullable: true }) projectId;
  @Column('varchar', { default: 'draft', length: 9 }) status;
  @Column('varchar', { nullable: true }) title;
  @DeleteDateColumn({ name: 'deleted_at' }) deletedAt;
  @VersionColumn({ default: 1 }) version;
  @ManyToOne(() => Project, 'tasks') @JoinColumn({ name: 'project_id' }) project;
}

@Entity('member')
export class Member {
  @PrimaryColumn('int', { name: 'project_id' }) projectId;
  @PrimaryColumn('int', { name: 'user_id' }) userId;
  @Column('int', { name: 'tenant_id' }) tenantId;
  @DeleteDateColumn({ name: 'deleted_at' }) deletedAt;
  @ManyToOne(() => Project, 'members') @JoinColumn({ name: 'project_id' }) project;
}

/** It has no tenant column, and so belongs to its project. */
@Entity('note')
export class Note {
  @PrimaryGeneratedColumn() id;
  @Column('varchar') text;
  @ManyToOne(() => Project, 'notes', { onDelete: 'CASCADE' }) @JoinColumn({ name: 'project_id' }) project;
}

@Entity('tag')
export class Tag {
  @PrimaryColumn('int') id;
  @Column('int', { name: 'tenant_id' }) tenantId;
}

export const entities = [Project, Task, Member, Note, Tag];
export const byId = { order: { id: 'ASC' } } as const;

export const can = (action, subject, conditions?) => ({ action, subject, conditions });
export const cannot = (action, subject, conditions?, reason?) => ({
  action,
  subject,
  conditions,
  inverted: true,
  reason,
});

/** Owners manage a project and its tasks, members read them, and no one changes the tasks of a locked one. */
export const rulesFor = ({ userId }) => [
  can('manage', Project, { ownerId: userId }),
  can('read', Project, { members: { $elemMatch: { userId } } }),
  can('manage', Task, { 'project.ownerId': userId }),
  can('read', Task, { 'project.members.userId': userId }),
  cannot(['create', 'update', 'delete'], Task, { 'project.locked': true }, 'The project is locked.'),
];

/** User 7 owns projects 1 and 4, which is locked, is a member of 2, and knows nothing of 3. Project 5 is another tenant's. Each has one task. */
export function useProjects(database, options = {}) {
  const t = useDatabase(database, { entities, ...options });
  const use = (more = {}, rules = rulesFor) =>
    t.use({ tenant: true, permissions: { tables: [Project, Task], for: rules }, ...more });
  beforeEach(async () => {
    await use();
    await t.empty('tagging', 'tag', 'note', 'member', 'task', 'project');
    const owners = [7, 8, 8, 7, 7];
    const rows = owners.map((ownerId, at) => ({
      id: at + 1,
      tenantId: at < 4 ? 1 : 2,
      ownerId,
      name: 'old',
      locked: at === 3,
    }));
    await t.fill(Project, rows);
    await t.fill(
      Task,
      rows.map(({ id, tenantId }) => ({ id, tenantId, projectId: id, title: 'old' })),
    );
    await t.fill(
      Member,
      [
        [2, 7],
        [2, 9],
        [1, 9],
      ].map(([projectId, userId]) => ({ projectId, userId, tenantId: 1 })),
    );
  });
  return {
    t,
    use,
    projects: () => t.repo(Project),
    tasks: () => t.repo(Task),
    asUser: (work, userId = 7) => t.as({ tenantId: 1, userId }, work),
    /** The ids of a table's rows, of all tenants. */
    stored: (table, where = '1 = 1') => t.column(`SELECT id FROM ${table} WHERE ${where} ORDER BY id`),
  };
}
