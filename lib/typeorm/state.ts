import { type Context, type Patch, type Purpose, RULES_FOR } from '../context/context';
import { currentContext, within } from '../context/frames';
import type { Saving } from './entities/saving';
import type { BuiltWrite } from './hooks';

/** TypeORM's own state. It travels with the purpose, and only the adapter and the features' parts in it can name it. */
export interface OrmState extends Purpose {
  /** The running `save()`. */
  readonly save?: Saving;
  /** The calls of `transaction()` that were running when it began. */
  readonly savedIn?: Purpose['transactions'];
  readonly write?: BuiltWrite;
  /** While a guard judges the caller's SQL, the builder that the application is reading entities with. */
  readonly reader?: object;
  /** The guard is sending the statement, on a runner whose `query` other code has replaced. */
  readonly isCleared?: boolean;
  /** On a shared connection, the outermost `transaction()` or `save()` that the code is inside. */
  readonly owner?: { readonly isRunning: boolean };
  /** The time of the write that listeners are being told of. */
  readonly eventTime?: number;
}

export const stateOf = ({ purpose }: Context): OrmState => purpose;

export const withState = <T>(purpose: OrmState, work: () => T): T => within({ purpose }, work);

export const forRelation = <T>(work: () => T): T =>
  withState({ origin: currentContext().purpose.origin ?? 'relation' }, work);

/** TypeORM's schema work and its cache table. */
export const SILENT: Patch = {
  rules: RULES_FOR.unguarded,
  purpose: { silent: true },
};
