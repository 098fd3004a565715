import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { anonymously, currentContext, goOnWith } from '../../context/frames';
import { emit, type Warning } from '../../pipeline/events';
import { override } from '../../support/wrap';
import { graphOf } from '../entities/graph';
import { savingState } from '../entities/manager';
import { Saving } from '../entities/saving';
import type { Source } from '../source';
import { stateOf } from '../state';

const WARNING: Warning = {
  kind: 'earlyManager',
  tables: [],
  message:
    'An entity manager that was made before the guard was attached has saved or removed. That is isolated, and keeps ' +
    'versions and hidden links, but gets no help with keys. Make it after guard.attach(), or use dataSource.manager.',
};

/** Whether TypeORM's executor of saves has called `callee`. */
function isFromExecutor(callee: (...args: never[]) => unknown): boolean {
  const holder: { stack?: unknown } = {};
  const { stackTraceLimit } = Error;
  Reflect.set(Error, 'stackTraceLimit', 4);
  Error.captureStackTrace(holder, callee);
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  return String(holder.stack).includes('EntityPersistExecutor');
}

/**
 * A manager that was made before the guard was attached cannot be found, and so not hooked. Its save is recognised
 * from inside: TypeORM asks for each entity's metadata, and at once for that of its subclass. It ends by giving the
 * runner its `data` back.
 */
export class PreAttachSaves {
  private asked?: EntityMetadata;
  private readonly hooked = new WeakSet<object>();

  constructor(private readonly source: Source) {}

  hook(): void {
    const note = (metadata: EntityMetadata): EntityMetadata => {
      if (metadata !== this.asked && !this.hooked.has(metadata)) this.hookMetadata(metadata);
      return (this.asked = metadata);
    };
    override(this.source.dataSource, (base) => ({
      getMetadata(...args) {
        return note(base.getMetadata.apply(this, args));
      },
    }));
    // A promise that was made before the storage was first used could not be given a context of its own.
    anonymously(() => undefined);
  }

  /** For before the guard itself walks entities, which spares it a look at the stack. */
  expectNone(): void {
    this.asked = undefined;
  }

  /** Called with the runner of each builder. */
  meet(runner: QueryRunner): void {
    if (!stateOf(currentContext()).save?.isPreAttach || this.hooked.has(runner)) return;
    this.hooked.add(runner);
    let { data } = runner;
    Object.defineProperty(runner, 'data', {
      get: () => data,
      set(value: ObjectLiteral) {
        data = value;
        const { origin, save } = stateOf(currentContext());
        if (origin === 'persistence' && save?.isPreAttach) save.putBack();
      },
    });
  }

  private hookMetadata(metadata: EntityMetadata): void {
    this.hooked.add(metadata);
    const find = metadata.findInheritanceMetadata.bind(metadata);
    const hook = (entity: ObjectLiteral): EntityMetadata => {
      if (this.asked === metadata) this.look(metadata, entity, hook);
      return find(entity);
    };
    Object.defineProperty(metadata, 'findInheritanceMetadata', { value: hook, configurable: true, writable: true });
  }

  private look({ target }: EntityMetadata, entity: ObjectLiteral, hook: (entity: never) => unknown): void {
    this.expectNone();
    const { source } = this;
    const context = currentContext();
    const { origin, save: running, silent } = stateOf(context);
    const isInSave = origin === 'persistence';
    if (silent || (isInSave ? !running?.isPreAttach : !isFromExecutor(hook))) return;
    const save = isInSave ? (running as Saving) : Saving.ofPreAttachManager(source);
    // Neither its method nor its options can be told. What is kept for a save without listeners harms no other.
    save.include(graphOf(source.dataSource, 'save', [target, entity, { listeners: false }]));
    if (isInSave) return;
    emit(source.call(context), { type: 'warning', ...WARNING });
    goOnWith({ purpose: savingState(source, context, String(entity.constructor?.name))(save) });
  }
}
