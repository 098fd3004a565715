import type { EntityMetadata } from 'typeorm';
import { configuredColumn } from '../../catalog/table';
import { within } from '../../context/frames';
import { stackFor } from '../../features/observing/marking/call-stack';
import type { Call } from '../../pipeline/call';
import { DataGuardError } from '../../support/data-guard.error';
import { InsertedValues } from '../entities/inserted-values';
import { Saving } from '../entities/saving';
import { override } from '../hooks';
import type { Source } from '../source';
import type { OrmState } from '../state';
import { scopeFor } from './internals';
import { extendLock, failingIfUnchanged, locked, type Write, type WriteBuilder } from './lock';

function mayBeReadOnly(source: Source, metadata: EntityMetadata, { settings: { env } }: Call): boolean {
  if (env?.writeShared !== false) return false;
  return source.catalog.named(metadata.tableName).some((table) => configuredColumn(table, env.column));
}

function asPartOfSave(source: Source, builder: WriteBuilder, call: Call, write: Write): Write {
  const { mainAlias, queryType, callListeners } = builder.expressionMap;
  if (!Saving.of(call) || call.rules.unguarded || !mainAlias?.hasMetadata) return write;
  const { metadata } = mainAlias;
  const tested = locked(source, builder, call, write);
  if (tested || queryType === 'insert' || callListeners || !mayBeReadOnly(source, metadata, call))
    return tested ?? write;
  const refusal = (): DataGuardError =>
    new DataGuardError(
      'ROW_NOT_WRITABLE',
      `A row of "${metadata.tableName}" was not changed: it is shared, and env.writeShared is off. Change it from a deployment that may.`,
    );
  return failingIfUnchanged(write, call, refusal);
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
    const state: OrmState = { isBuiltWrite: true, mayBeUpkeep: false, now, inserted, stack: stackFor(call, settings) };
    // TypeORM leaves the builder's alias out of a write, where a scope for that alias would then not find its table.
    const patch = { purpose: state, rules: rules.dataScope && { dataScope: scopeFor(builder, rules) } };
    const write = (): ReturnType<Write> => within(patch, proceed) as ReturnType<Write>;
    if (inserted) return write().finally(() => (expressionMap.valuesSet = valuesSet));
    return asPartOfSave(source, builder, call, write)();
  });
}
