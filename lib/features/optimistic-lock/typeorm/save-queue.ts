import { currentContext } from '../../../context/frames';
import type { OrmHooks } from '../../../typeorm/hooks';
import type { Source } from '../../../typeorm/source';
import { stateOf, withState } from '../../../typeorm/state';

declare module '../../../typeorm/state' {
  interface OrmState {
    /** The innermost save that has waited for the others. */
    readonly queuedSave?: { readonly isRunning: boolean };
  }
}

/** On one shared connection, concurrent saves would share a transaction, and a loser's rollback would undo the winner. */
export function oneAtATime(source: Source): OrmHooks['aroundSave'] {
  if (!source.driver.sharesConnection) return undefined;
  /** By the queue slot that they are made inside, which must not wait for a save that is behind it. */
  const lastSaves = new WeakMap<object, Promise<unknown>>();
  return (run) => {
    const { runtime, dataSource } = source;
    if (!runtime.settings.optimisticLock || !dataSource.entityMetadatas.some(({ versionColumn }) => versionColumn))
      return run;
    const outer = stateOf(currentContext());
    const alone = (): Promise<unknown> => {
      const queuedSave = { isRunning: true };
      return Promise.resolve(withState({ queuedSave }, run)).finally(() => (queuedSave.isRunning = false));
    };
    if (outer.queuedSave?.isRunning) return alone;
    return () => {
      const scope = source.sharedChannel.queue.enclosing(outer.slot) ?? source;
      const outcome = (lastSaves.get(scope) ?? Promise.resolve()).then(alone);
      lastSaves.set(
        scope,
        outcome.catch(() => undefined),
      );
      return outcome;
    };
  };
}
