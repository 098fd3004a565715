import { UpdateResult } from 'typeorm';
import { within } from '../../context/frames';
import { unlinksMovingRow, withReferences } from '../../features/foreign-keys/typeorm/references';
import { extendLock, locked, type Write, type WriteBuilder } from '../../features/optimistic-lock/typeorm/lock';
import { InsertedValues } from '../../features/row-filter/typeorm/inserted-values';
import { failingIfReadOnly } from '../../features/row-filter/typeorm/read-only';
import type { Call } from '../../pipeline/call';
import { Saving } from '../entities/saving';
import { override } from '../hooks';
import type { Source } from '../source';
import type { OrmState } from '../state';
import { scopeFor, subjectOf } from './internals';

function asPartOfSave(source: Source, builder: WriteBuilder, call: Call, write: Write): Write {
  if (!Saving.of(call) || call.rules.unguarded || !builder.expressionMap.mainAlias?.hasMetadata) return write;
  if (unlinksMovingRow(builder, call)) return () => Promise.resolve(new UpdateResult());
  const checked = failingIfReadOnly(source, builder, call, write);
  // Outside the lock, whose conflict is the better account of an update that finds no row.
  return withReferences(builder, call, locked(source, builder, call, checked) ?? checked);
}

function insertedValuesOf(source: Source, { expressionMap }: WriteBuilder, call: Call): InsertedValues | undefined {
  const { queryType, callListeners, mainAlias, valuesSet } = expressionMap;
  const isDirect = queryType === 'insert' && callListeners && mainAlias?.hasMetadata;
  return isDirect ? InsertedValues.of(valuesSet, mainAlias.metadata, source.stamps, call) : undefined;
}

export function extendWrite(source: Source, prototype: object): void {
  extendLock(source, prototype);
  override<WriteBuilder>(prototype, 'execute', (builder, proceed) => {
    const call = source.call();
    const { rules, purpose, settings } = call;
    const { expressionMap } = builder;
    const { valuesSet } = expressionMap;
    const now = purpose.origin === 'persistence' ? purpose.now : settings.audit && new Date();
    const inserted = insertedValuesOf(source, builder, call);
    if (inserted) expressionMap.valuesSet = inserted.list;
    const callSite = source.runtime.callSites.enter(call, 'write', subjectOf(builder));
    const state: OrmState = { isBuiltWrite: true, mayBeUpkeep: false, now, inserted, callSite };
    // TypeORM leaves the builder's alias out of a write, where a scope for that alias would then not find its table.
    const patch = { purpose: state, rules: rules.dataScope && { dataScope: scopeFor(builder, rules) } };
    const write = (): ReturnType<Write> => within(patch, proceed) as ReturnType<Write>;
    if (inserted) return write().finally(() => (expressionMap.valuesSet = valuesSet));
    return asPartOfSave(source, builder, call, write)();
  });
}
