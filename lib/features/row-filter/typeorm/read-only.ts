import type { EntityMetadata } from 'typeorm';
import { configuredColumn } from '../../../catalog/table';
import { readsFurtherTenants } from '../../../context/principal';
import type { Call } from '../../../pipeline/call';
import { refused } from '../../../pipeline/events';
import { DataGuardError } from '../../../support/data-guard.error';
import type { Source } from '../../../typeorm/source';
import { withState } from '../../../typeorm/state';
import type { Write, WriteBuilder } from '../../optimistic-lock/typeorm/lock';

function notWritable({ tableName }: EntityMetadata): DataGuardError {
  return new DataGuardError(
    'ROW_NOT_WRITABLE',
    `A row of "${tableName}" was not changed: it belongs to one of the readTenantIds, or is shared while ` +
      'env.writeShared is off. Change it as its own tenant, or from a deployment that may.',
  );
}

function mayBeReadOnly({ catalog }: Source, { tableName }: EntityMetadata, { settings, who }: Call): boolean {
  const { tenant, env, foreignKeys } = settings;
  if (tenant && readsFurtherTenants(who.principal)) return true;
  if (env?.writeShared !== false) return false;
  return foreignKeys?.inherit || catalog.named(tableName).some((table) => configuredColumn(table, env.column));
}

/** Whether the caller sees a row that the write's condition selects. */
async function seesTarget(builder: WriteBuilder): Promise<boolean> {
  const read = builder.clone().select('1', 'data_guard_found').withDeleted().cache(false).limit(1);
  return (await withState({ isBuiltWrite: false, mayBeUpkeep: false }, () => read.getRawOne())) !== undefined;
}

/** `save()` and `remove()` take any row that they can read for one that they have changed. */
export function failingIfReadOnly(source: Source, builder: WriteBuilder, call: Call, write: Write): Write {
  const { queryType, callListeners, mainAlias } = builder.expressionMap;
  if (queryType === 'insert' || callListeners || !mainAlias || !mayBeReadOnly(source, mainAlias.metadata, call))
    return write;
  return async () => {
    const result = await write();
    // TypeORM updates one row at a time, and deletes many.
    const mayHaveMissed = queryType === 'delete' || result.affected === 0;
    return mayHaveMissed && (await seesTarget(builder)) ? refused(call, notWritable(mainAlias.metadata)) : result;
  };
}
