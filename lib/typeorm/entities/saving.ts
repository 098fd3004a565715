import type { EntityManager, ObjectLiteral, QueryRunner } from 'typeorm';
import type { Context } from '../../context/context';
import { forAll } from '../../support/async';
import type { Source } from '../source';
import { stateOf } from '../state';
import { type Graph, graphOf, type Persistence, type Reached } from './graph';

/** What a feature keeps for the time of one save. */
export interface SavePart {
  /** Is shown the objects: all at once, or for a manager from before `attach()`, what each entity reaches. */
  include?(graph: Graph): void;
  /** Whether it has a use for any of the next three. If no part has, the save costs no promise. */
  readonly needsOutcome?: boolean;
  /** `outer` is the runner, if the caller's own transaction is open on it. */
  succeeded?(persistence: Persistence, outer: QueryRunner | undefined): void;
  /** It has failed, and none of its writes stays. */
  undone?(): void;
  /** Undoes what it has changed in the entities for the time of the save. */
  putBack?(): void;
}

/** One call of `save()`, `remove()`, `softRemove()` or `recover()`. */
export class Saving {
  private readonly parts: SavePart[] = [];

  private constructor(
    source: Source,
    readonly graph: Graph,
    /** TypeORM makes a runner for it, as its manager has none. */
    readonly hasOwnRunner: boolean,
    /** Its manager is not hooked, so its entities become known one by one, and its outcome not at all. */
    readonly isPreAttach = false,
    readonly call = source.call(),
  ) {
    for (const partsOf of source.hooks.save ?? []) for (const part of partsOf(this)) this.parts.push(part);
    for (const part of this.parts) part.include?.(graph);
  }

  static of(context: Context): Saving | undefined {
    return context.purpose.origin === 'persistence' ? stateOf(context).save : undefined;
  }

  static ofPreAttachManager(source: Source): Saving {
    return new Saving(source, { reached: new Map(), references: [], options: undefined }, false, true);
  }

  /** `proceed` calls TypeORM's method, in a context that holds the saving. */
  static run(
    source: Source,
    manager: EntityManager,
    persistence: Persistence,
    args: readonly unknown[],
    proceed: (saving: Saving) => unknown,
  ): unknown {
    const start = (graph: Graph): unknown =>
      new Saving(source, graph, !manager.queryRunner).follow(manager, persistence, proceed);
    source.preAttachSaves.expectNone();
    const graph = graphOf(source.dataSource, persistence, args);
    const changing = forAll(source.hooks.beforeSave, manager, graph);
    return changing ? changing.then(() => start(graphOf(source.dataSource, persistence, args))) : start(graph);
  }

  part<T extends object>(type: new (...args: never[]) => T): T | undefined {
    return this.parts.find((part) => part.constructor === type) as T | undefined;
  }

  /** Adds what one more entity of a manager from before `attach()` reaches. */
  include(more: Graph): void {
    const all = this.graph.reached as Map<ObjectLiteral, Reached>;
    for (const [entity, reached] of more.reached) if (reached.isPersisted || !all.has(entity)) all.set(entity, reached);
    for (const part of this.parts) part.include?.(more);
  }

  putBack(): void {
    for (const part of this.parts) part.putBack?.();
  }

  private follow(manager: EntityManager, persistence: Persistence, proceed: (saving: Saving) => unknown): unknown {
    const { parts, graph } = this;
    if (!parts.some(({ needsOutcome }) => needsOutcome)) return proceed(this);
    const outer = manager.queryRunner?.isTransactionActive ? manager.queryRunner : undefined;
    return new Promise((resolve) => resolve(proceed(this)))
      .then(
        (result) => {
          for (const part of parts) part.succeeded?.(persistence, outer);
          return result;
        },
        (error: unknown) => {
          if (outer ?? graph.options?.transaction !== false) for (const part of parts) part.undone?.();
          throw error;
        },
      )
      .finally(() => this.putBack());
  }
}
