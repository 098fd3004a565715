import type { Context, Patch, Purpose } from '../context/context';
import { within } from '../context/frames';
import type { InsertedValues } from '../features/row-filter/typeorm/inserted-values';
import type { Saving } from './entities/saving';

/** TypeORM's own state. It travels with the purpose, and no other layer can name it. */
export interface OrmState extends Purpose {
  /** The running `save()`. */
  readonly save?: Saving;
  /** The calls of `transaction()` that were running when it began. */
  readonly savedIn?: Purpose['transactions'];
  /** The values of the running `insert()`. */
  readonly inserted?: InsertedValues;
  /** While the lint is on, the builder that the application is reading entities with. */
  readonly reader?: object;
  /** The guard is sending the statement, on a runner whose `query` other code has replaced. */
  readonly isCleared?: boolean;
  /** On a shared connection, the outermost `transaction()` or `save()` that the code is inside. */
  readonly owner?: { readonly isRunning: boolean };
  /** The time of the write that listeners are being told of. */
  readonly eventTime?: Date;
}

export const stateOf = ({ purpose }: Context): OrmState => purpose;

export const withState = <T>(purpose: OrmState, work: () => T): T => within({ purpose }, work);

/** TypeORM's schema work and its cache table. */
export const SILENT: Patch = {
  rules: { unguarded: true, pager: undefined, cache: undefined },
  purpose: { silent: true },
};
