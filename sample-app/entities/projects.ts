import {
  Column,
  Entity,
  Index,
  JoinColumn,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  type Relation,
} from 'typeorm';

@Entity('project')
export class Project {
  @PrimaryGeneratedColumn() id!: number;
  @Index() @Column('int', { name: 'tenant_id' }) tenantId!: number;
  @Column('int', { name: 'owner_id' }) ownerId!: number;
  @Column('varchar') name!: string;
  @Column('boolean', { default: false }) archived!: boolean;
  @OneToMany(() => Member, (member) => member.project) members?: Relation<Member[]>;
}

/** No rule names it, so it follows its project: who reads that sees the members, and who updates it picks them. */
@Entity('project_member')
export class Member {
  @PrimaryColumn('int', { name: 'project_id' }) projectId!: number;
  @PrimaryColumn('int', { name: 'user_id' }) userId!: number;
  @ManyToOne(() => Project, (project) => project.members, { onDelete: 'CASCADE' })
  @JoinColumn({ name: 'project_id' })
  project?: Relation<Project>;
}
