import type { ObjectLiteral } from 'typeorm';
import { currentContext, within } from '../../context/frames';
import type { Call } from '../../pipeline/call';
import { refused } from '../../pipeline/events';
import type { DataGuardError } from '../../support/data-guard.error';
import { override } from '../../support/wrap';
import { isObject } from '../entities/properties';
import { Saving } from '../entities/saving';
import type { BuiltWrite, RunWrite } from '../hooks';
import type { Source } from '../source';
import type { OrmState } from '../state';
import { entityOf, subjectOf, type WriteBuilder } from './internals';

/** The ids by which a save updates a row whose object it does not save, as when that joins a collection. */
export const identifiers = new WeakMap<object, ObjectLiteral>();

/** The save that the write is part of, if it is guarded and writes an entity. */
export const savingOf = ({ builder, call }: BuiltWrite): Saving | undefined =>
  entityOf(builder) && !call.rules.unguarded ? Saving.of(call) : undefined;

/** The values of each row that it inserts, or those that it sets. */
export const valuesOf = ({ expressionMap }: WriteBuilder): ObjectLiteral[] => [expressionMap.valuesSet ?? []].flat();

/** TypeORM keeps a materialized path with a builder, and every other tree with raw SQL. */
function setsOnlyPath(builder: WriteBuilder): boolean {
  const path = entityOf(builder)?.materializedPathColumn?.propertyPath;
  if (path === undefined || builder.expressionMap.queryType !== 'update') return false;
  return builder.expressionMap.callListeners && Object.keys(valuesOf(builder)[0]).join() === path;
}

/** `save()` ignores how many rows it changed, and would report a write that never happened as done. */
export function failingIfUnchanged(run: RunWrite, call: Call, refusal: () => DataGuardError): RunWrite {
  return () => run().then((result) => (result.affected === 0 ? refused(call, refusal()) : result));
}

/** Tells the pipeline that a builder has written the statement, now or for an earlier call. */
export function purposeOfWrite(source: Source, call: Call, subject: string, write: BuiltWrite | undefined): OrmState {
  return {
    isBuiltWrite: true,
    mayBeUpkeep: call.purpose.mayBeUpkeep === true && write !== undefined && setsOnlyPath(write.builder),
    now: call.purpose.origin === 'persistence' ? call.purpose.now : Date.now(),
    write,
    callSite: source.runtime.callSites.enter(call, 'write', subject),
  };
}

/** Offers a builder's write to the features. */
export function extendWrite(source: Source, prototype: object): void {
  override(prototype as WriteBuilder, (base) => ({
    where(...args) {
      if (isObject(args[0]) && Saving.of(currentContext())) identifiers.set(this, args[0]);
      return base.where.apply(this, args);
    },

    execute(...args) {
      const call = source.call();
      const write: BuiltWrite = { builder: this, call, rules: undefined };
      const purpose = purposeOfWrite(source, call, subjectOf(this), write);
      let run: RunWrite = () => within({ purpose, rules: write.rules }, () => base.execute.apply(this, args));
      for (const around of source.hooks.write ?? []) run = around(write, run);
      return run();
    },
  }));
}
