import type { EntityManager, EntityMetadata, ObjectLiteral } from 'typeorm';
import type { ReadBack } from '../../features/audit/typeorm/read-back';
import { NamedRows, notFound } from '../../features/foreign-keys/typeorm/named-rows';
import { NewRowsOfSave } from '../../features/foreign-keys/typeorm/saved-rows';
import { parentsFirst, type WriteOrder } from '../../features/foreign-keys/typeorm/write-order';
import { Versions } from '../../features/optimistic-lock/typeorm/versions';
import { HiddenLinks } from '../../features/row-filter/typeorm/hidden-links';
import { KeptColumns } from '../../features/row-filter/typeorm/kept-columns';
import { completeKeys } from '../../features/row-filter/typeorm/primary-keys';
import type { Call } from '../../pipeline/call';
import { refused } from '../../pipeline/events';
import type { Source } from '../source';
import { stateOf } from '../state';
import { type Graph, graphOf, type Persistence, type Reached } from './graph';

/** One call of `save()`, `remove()`, `softRemove()` or `recover()`. */
export class Saving {
  readonly versions = new Versions();
  readonly links: HiddenLinks;
  readonly kept: KeptColumns;
  readBack?: ReadBack;
  /** These three are for the rules on foreign keys, while those are on. */
  order?: WriteOrder;
  readonly namedRows?: NamedRows;
  readonly newRows?: NewRowsOfSave;
  private kinds?: Set<EntityMetadata>;

  private constructor(
    private readonly source: Source,
    private readonly graph: Graph,
    /** Its manager is not hooked, so its entities become known one by one, and its outcome not at all. */
    readonly isPreAttach = false,
  ) {
    this.links = new HiddenLinks(source, graph);
    this.kept = new KeptColumns(source.call());
    if (isPreAttach) return;
    this.note(graph, true);
    const { settings } = source.runtime;
    const { inherit, check } = settings.foreignKeys ?? {};
    if (inherit || check) this.namedRows = new NamedRows(graph, source.provenance);
    if (check) this.newRows = new NewRowsOfSave(source.dataSource, graph, settings);
  }

  static of(call: Call): Saving | undefined {
    return call.purpose.origin === 'persistence' ? stateOf(call).save : undefined;
  }

  static ofPreAttachManager(source: Source): Saving {
    return new Saving(source, { reached: new Map(), references: [], options: undefined }, true);
  }

  /** `proceed` calls TypeORM's method, in a context that holds the saving. */
  static run(
    source: Source,
    manager: EntityManager,
    persistence: Persistence,
    args: readonly unknown[],
    proceed: (saving: Saving) => unknown,
  ): unknown {
    const start = (graph: Graph): unknown => new Saving(source, graph).follow(manager, persistence, proceed);
    source.preAttachSaves.expectNone();
    const graph = graphOf(source.dataSource, persistence, args);
    const stamping = completeKeys(source, manager, graph);
    return stamping ? stamping.then(() => start(graphOf(source.dataSource, persistence, args))) : start(graph);
  }

  /** Whether any object has a relation that the save could unlink. */
  get hasRelations(): boolean {
    for (const { metadata, entity, isPersisted } of this.graph.reached.values())
      if (isPersisted && metadata.relations.some((relation) => relation.getEntityValue(entity) !== undefined))
        return true;
    return false;
  }

  /** Adds what one more of an early manager's entities reaches. */
  include(part: Graph): void {
    const all = this.graph.reached as Map<ObjectLiteral, Reached>;
    const kinds = (this.kinds ??= new Set());
    const { size } = kinds;
    for (const [entity, reached] of part.reached) {
      if (reached.isPersisted) kinds.add(reached.metadata);
      if (reached.isPersisted || !all.has(entity)) all.set(entity, reached);
    }
    this.note(part, kinds.size > size);
  }

  /** Undoes what was changed in the entities for the time of the save, and what TypeORM has wrongly shown in them. */
  putBack(): void {
    this.links.putBack();
    this.kept.putBack();
  }

  private note(part: Graph, hasNewKinds: boolean): void {
    const { provenance, runtime } = this.source;
    const { foreignKeys, observed } = runtime.settings;
    this.versions.add(part, provenance);
    this.links.hideReferences(part);
    this.kept.add(part);
    // While they are observed, a child that went in ahead of its parent would be found to have no owner.
    if (hasNewKinds && (foreignKeys?.inherit || foreignKeys?.check || observed?.foreignKeys))
      this.order = parentsFirst(this.graph);
  }

  private follow(manager: EntityManager, persistence: Persistence, proceed: (saving: Saving) => unknown): unknown {
    const { versions, kept, graph } = this;
    if (versions.isEmpty && kept.isEmpty && graph.references.length === 0 && !this.hasRelations) return proceed(this);
    const outer = manager.queryRunner?.isTransactionActive ? manager.queryRunner : undefined;
    const noteForOuter = (undo: () => void): void => outer && this.source.uncommitted.add(outer, undo);
    const saving = new Promise((resolve) => resolve(proceed(this)));
    return saving
      .then(
        (result) => {
          // With nothing to write, no statement has met this.
          if (this.namedRows?.missing) refused(this.source.call(), notFound(this.namedRows.missing));
          versions.settle(noteForOuter);
          for (const { entity, isPersisted } of persistence === 'remove' ? graph.reached.values() : [])
            if (isPersisted) this.source.provenance.forget(entity);
          return result;
        },
        (error: unknown) => {
          if (outer ?? graph.options?.transaction !== false) versions.settle((undo) => undo());
          throw error;
        },
      )
      .finally(() => this.putBack());
  }
}
