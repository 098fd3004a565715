import type { EntityManager, QueryRunner } from 'typeorm';
import { type Context, RULES_FOR } from '../../context/context';
import { currentContext, within } from '../../context/frames';
import { override, subclasser, wrap } from '../../support/wrap';
import { isOfOwnCopy } from '../own-copy';
import { shortenLookups } from '../shortcuts/plain-lookups';
import { savePlainly } from '../shortcuts/plain-saves';
import { shortenWrites } from '../shortcuts/plain-writes';
import { channelOf, type Source } from '../source';
import { type OrmState, withState } from '../state';
import type { Persistence } from './graph';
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
      channel: channelOf(manager.queryRunner as QueryRunner),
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
    now: Date.now(),
    callSite,
  });
}

/** Returns the function that makes a manager mark its loads and writes as TypeORM's own work. */
export function managerGuard(source: Source): (manager: EntityManager) => EntityManager {
  const owning = (manager: EntityManager, work: () => unknown): unknown =>
    source.driver.sharesConnection
      ? source.sharedChannel.admission.own(currentContext(), manager.queryRunner !== undefined, work)
      : work();

  // SQLite's texts hold numbers, and the defaults of columns.
  const hasPlainCalls = isOfOwnCopy(source.dataSource) && !source.driver.sharesConnection;

  const persist = (name: Persistence, manager: EntityManager, proceed: () => unknown, args: unknown[]): unknown => {
    source.restoreHooks();
    const state = savingState(source, currentContext(), subjectOf(args));
    const work = name === 'save' && hasPlainCalls ? () => savePlainly(source, manager, args, proceed) : proceed;
    let run = (): unknown => Saving.run(source, manager, name, args, (save) => withState(state(save), work));
    for (const around of source.hooks.aroundSave ?? []) run = around(run);
    return owning(manager, run);
  };

  return subclasser((prototype) => {
    if (hasPlainCalls) {
      shortenLookups(source, prototype);
      shortenWrites(source, prototype);
    }
    for (const name of ['save', 'remove', 'softRemove', 'recover'] as const)
      wrap<EntityManager>(prototype, name, (manager, proceed, args) => persist(name, manager, proceed, args));
    wrap<EntityManager>(prototype, 'transaction', (manager, proceed, args) => {
      const at = args.findIndex((each) => typeof each === 'function');
      if (at >= 0) args[at] = noted(source, args[at] as Work);
      return owning(manager, proceed);
    });
    // On SQLite it is a DELETE without WHERE.
    wrap(prototype, 'clear', (_self, proceed) => within({ rules: RULES_FOR.generated }, proceed));
    override(prototype as EntityManager, (base) => ({
      createQueryBuilder(...args) {
        source.restoreHooks();
        return base.createQueryBuilder.apply(this, args);
      },
    }));
    wrap(prototype, 'preload', (_self, proceed) => withState({ origin: 'persistence' }, proceed));
    for (const extend of source.allHooks.extend ?? []) extend(prototype, 'manager');
  });
}
