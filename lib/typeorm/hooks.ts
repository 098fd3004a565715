import type { EntityManager, EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import type { Purpose, Rules } from '../context/context';
import type { Settings } from '../options/schema';
import type { Call } from '../pipeline/call';
import type { Row } from '../pipeline/result';
import type { Builder, WriteBuilder } from './builders/internals';
import type { Graph } from './entities/graph';
import type { SavePart, Saving } from './entities/saving';
import type { Source } from './source';

/** One read of entities by a query builder. */
export interface EntityRead {
  readonly builder: Builder;
  readonly metadata: EntityMetadata;
  readonly runner: QueryRunner;
  readonly call: Call;
  /** Set if TypeORM reads for its own work, and not for the application. */
  readonly origin: Purpose['origin'];
  /** Supplies the rows from which TypeORM builds the entities. `load` sends the builder's own SELECT. */
  supplier: ((load: () => Promise<Row[]>) => Promise<Row[]>) | undefined;
  /** See `Purpose.isPart`. */
  isPart: boolean | undefined;
}

/** One INSERT, UPDATE or DELETE by a query builder. A feature may declare more, for its entity events to find. */
export interface BuiltWrite {
  readonly builder: WriteBuilder;
  readonly call: Call;
  /** Laid over the caller's while it runs. */
  rules: Rules | undefined;
}

export type RunWrite = () => Promise<{ affected?: number }>;

export interface EntityEvent {
  readonly entity?: ObjectLiteral;
  /** The row as a save has read it. */
  readonly databaseEntity?: ObjectLiteral;
  readonly metadata: EntityMetadata;
  readonly queryRunner: QueryRunner;
}

/** A manager's `findOneBy()`, `update()` or `insert()`, or its `save()` of one entity, with no relation. */
export type PlainKind = 'lookup' | 'update' | 'insert' | 'save';

type Listener = (event: EntityEvent, call: Call) => Promise<void> | void;

/** What a feature does inside TypeORM, for one data source. */
export interface OrmHooks {
  /** Under such settings, its hooks from `read` to `afterUpdate` are left out. The others are there on or off. */
  isIdle?(settings: Settings): boolean;

  /** Before a read. What it gives is shown the entities. */
  read?(read: EntityRead): ((entities: ObjectLiteral[]) => Promise<void> | void) | undefined;
  /** Gives the write with its own steps around it. Those of later features lie further out. */
  write?(write: BuiltWrite, run: RunWrite): RunWrite;
  /**
   * A plain call is sent without a builder, unless a feature asks for one. It then passes no `read`, `write` or
   * `builderMade`, and outside a save no entity event. Where this is left out, one with a `read` or a `write` asks.
   */
  needsBuilder?(call: Call, metadata: EntityMetadata, kind: PlainKind): boolean;
  /** A lazy relation of these is about to be loaded. */
  loadRelation?(owners: ObjectLiteral[]): void;

  /** The same for `save()`, `remove()`, `softRemove()` and `recover()`, before their arguments are looked at. */
  aroundSave?(run: () => unknown): () => unknown;
  /** Gives a promise if it changes the objects. */
  beforeSave?(manager: EntityManager, graph: Graph): Promise<void> | undefined;
  /** Gives what it keeps for the time of one save. */
  save?(saving: Saving): SavePart[];

  beforeInsert?: Listener;
  afterInsert?: Listener;
  /** Not for `update()`, whose argument is the caller's list of changes. */
  beforeUpdate?: Listener;
  /** After a soft removal and a recovery too. */
  afterUpdate?: Listener;
  afterTransaction?(runner: QueryRunner, isRolledBack: boolean): void;

  /** `origin` is the builder that it was made from, as by `update()`. */
  builderMade?(builder: object, origin: object | undefined): void;
  /** For what no other hook reaches: wraps methods of the guard's own subclass, once for each. */
  extend?(prototype: object, kind: 'select' | 'write' | 'relation' | 'manager'): void;

  /** The tables have been read. It throws to fail the start. */
  check?(): void;
  /** After every `check`. */
  started?(): Promise<void>;
}

declare module '../pipeline/feature' {
  interface Feature {
    typeorm?(source: Source): OrmHooks;
  }
}
