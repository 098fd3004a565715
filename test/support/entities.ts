import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
  Tree,
  TreeChildren,
  TreeParent,
} from 'typeorm';

@Entity('tag')
export class Tag {
  @PrimaryGeneratedColumn() id: number;
  @Column('int', { name: 'tenant_id' }) tenantId: number;
  @Column('varchar') name: string;
}

@Entity('post')
export class Post {
  @PrimaryGeneratedColumn() id: number;
  @Column('int', { name: 'tenant_id' }) tenantId: number;
  @Column('varchar', { default: '' }) title: string;
  @Column('varchar', { nullable: true, unique: true }) slug: string;
  @Column('int', { nullable: true }) score: number;
  @Column('varchar', { select: false, nullable: true }) secret: string;
  @DeleteDateColumn({ name: 'gone_at' }) goneAt: Date;
  @OneToMany(() => Note, (note) => note.post, { cascade: true }) notes;
  @OneToMany(() => Note, (note) => note.post, { lazy: true, persistence: false }) lazyNotes;
  @ManyToMany(() => Tag, { cascade: true }) @JoinTable({ name: 'post_tag' }) tags;
}

@Entity('note')
export class Note {
  @PrimaryGeneratedColumn() id: number;
  @Column('int', { name: 'tenant_id', default: 0 }) tenantId: number;
  @Column('int', { default: 0 }) stars: number;
  @Column('int', { name: 'post_id', nullable: true }) postId: number;
  @ManyToOne(() => Post, (post) => post.notes, { onDelete: 'CASCADE' }) @JoinColumn({ name: 'post_id' }) post;
}

export const blog = [Post, Note, Tag];

function tree(type) {
  @Entity(type.replace('-', '_'))
  @Tree(type)
  class Node {
    @PrimaryGeneratedColumn() id: number;
    @Column('int', { name: 'tenant_id' }) tenantId: number;
    @Column('varchar') name: string;
    @TreeParent() parent;
    @TreeChildren() children;
  }
  return Object.defineProperty(Node, 'name', { value: type.replace('-', '') });
}

export const trees = ['closure-table', 'nested-set', 'materialized-path'].map(tree);
