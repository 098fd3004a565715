import type { EntityManager, QueryRunner } from 'typeorm';
import type { Context } from '../../context/context';
import { currentContext, within } from '../../context/frames';
import type { TableTarget } from '../../context/table-target';
import { lacksOnlyStamps, withWholeKey } from '../../features/row-filter/typeorm/primary-keys';
import { override, subclasser } from '../hooks';
import type { RunnerChannel } from '../runner/runner-channel';
import type { Source } from '../source';
import { type OrmState, stateOf, withState } from '../state';
import type { Persistence } from './graph';
import { metadataOf } from './mapping';
import { isObject } from './properties';
import { Saving } from './saving';

/** The name of the entity, whether that is given or the class of the first object. */
function subjectOf([first]: readonly unknown[]): string {
  const given: unknown = Array.isArray(first) ? first[0] : first;
  return isObject(given) ? String(given.constructor?.name) : typeof given === 'function' ? given.name : String(given);
}

type Work = (manager: EntityManager) => unknown;

/** The work of a `transaction()`, in a context that tells which connection it should use. */
function noted(source: Source, work: Work): Work {
  const callSite = source.runtime.callSites.enter(currentContext(), 'list', 'transaction()');
  return async (manager) => {
    const own = {
      channel: source.channelOf(manager.queryRunner as QueryRunner),
      isOpen: true,
      hasFailed: false,
      callSite,
    };
    const outer = currentContext().purpose.transactions?.filter(({ isOpen }) => isOpen) ?? [];
    try {
      return await withState({ transactions: [...outer, own] }, () => work(manager));
    } catch (error) {
      own.hasFailed = true;
      throw error;
    } finally {
      own.isOpen = false;
    }
  };
}

/** Takes what must be known at the time of the call, and gives the state for when the save begins. */
export function savingState(source: Source, context: Context, subject: string): (save: Saving) => OrmState {
  const callSite = source.runtime.callSites.enter(context, 'write', subject);
  const savedIn = context.purpose.transactions?.filter(({ isOpen }) => isOpen);
  return (save) => ({
    origin: 'persistence',
    save,
    savedIn,
    isBuiltWrite: false,
    isSubscriber: false,
    mayBeUpkeep: true,
    now: new Date(),
    callSite,
    savedRows: save.newRows?.rows,
  });
}

/** Returns the function that makes a manager mark its loads and writes as TypeORM's own work. */
export function managerGuard(source: Source): (manager: EntityManager) => EntityManager {
  /** By the turn that they are made inside, which must not wait for a save that is behind it. */
  const lastSaves = new WeakMap<object, Promise<unknown>>();
  const running = new WeakSet<Saving>();
  const shared = (): RunnerChannel =>
    source.channelOf(source.dataSource.driver.createQueryRunner('master')) as RunnerChannel;

  const owning = (manager: EntityManager, work: () => unknown): unknown =>
    source.driver.sharesConnection
      ? shared().admission.own(currentContext(), manager.queryRunner !== undefined, work)
      : work();

  // On one shared connection, concurrent saves would share a transaction, and a loser's rollback would undo the winner.
  const takesTurns = (): boolean =>
    source.driver.sharesConnection &&
    source.runtime.settings.optimisticLock !== undefined &&
    source.dataSource.entityMetadatas.some((metadata) => metadata.versionColumn);

  const persist = (name: Persistence, manager: EntityManager, proceed: () => unknown, args: unknown[]): unknown => {
    source.restoreHooks();
    const context = currentContext();
    const state = savingState(source, context, subjectOf(args));
    let saving: Saving | undefined;
    const run = (): unknown =>
      Saving.run(source, manager, name, args, (save) => {
        saving = save;
        if (takesTurns()) running.add(save);
        return withState(state(save), proceed);
      });
    const outer = stateOf(context).save;
    if (!takesTurns()) return owning(manager, run);
    const alone = (): Promise<unknown> => Promise.resolve(run()).finally(() => saving && running.delete(saving));
    if (outer && running.has(outer)) return owning(manager, alone);
    return owning(manager, () => {
      const scope = shared().queue.enclosing(context.purpose.slot) ?? source;
      const outcome = (lastSaves.get(scope) ?? Promise.resolve()).then(alone);
      lastSaves.set(
        scope,
        outcome.catch(() => undefined),
      );
      return outcome;
    });
  };

  return subclasser((prototype) => {
    for (const name of ['save', 'remove', 'softRemove', 'recover'] as const)
      override<EntityManager>(prototype, name, (manager, proceed, args) => persist(name, manager, proceed, args));
    override<EntityManager>(prototype, 'transaction', (manager, proceed, args) => {
      const at = args.findIndex((each) => typeof each === 'function');
      if (at >= 0) args[at] = noted(source, args[at] as Work);
      return owning(manager, proceed);
    });
    // On SQLite it is a DELETE without WHERE.
    override(prototype, 'clear', (_self, proceed) => within({ rules: { skipLint: true } }, proceed));
    override(prototype, 'createQueryBuilder', (_self, proceed) => {
      source.restoreHooks();
      return proceed();
    });
    override<EntityManager, [TableTarget, unknown]>(prototype, 'preload', (manager, proceed, args) => {
      const load = (): unknown => withState({ origin: 'persistence' }, proceed);
      const [target, given] = args;
      const metadata = metadataOf(source.dataSource, target);
      if (!metadata || !isObject(given) || !lacksOnlyStamps(metadata, given, source.call())) return load();
      return withWholeKey(source, manager, metadata, given).then((whole) => {
        args[1] = whole;
        return load();
      });
    });
  });
}
