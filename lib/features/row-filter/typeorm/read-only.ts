import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { Call } from '../../../pipeline/call';
import { refused } from '../../../pipeline/events';
import { DataGuardError } from '../../../support/data-guard.error';
import type { WriteBuilder } from '../../../typeorm/builders/internals';
import { savingOf } from '../../../typeorm/builders/write';
import type { BuiltWrite, RunWrite } from '../../../typeorm/hooks';
import type { Source } from '../../../typeorm/source';
import { withState } from '../../../typeorm/state';
import { filtersOn } from '../in-force';

export function notWritable({ tableName }: EntityMetadata): DataGuardError {
  return new DataGuardError(
    'ROW_NOT_WRITABLE',
    `A row of "${tableName}" was not changed: it belongs to one of the readTenantIds, is shared by all tenants, or ` +
      'is shared while env.writeShared is off. Change it as its own tenant, under @SkipTenant(), or from a deployment that may.',
  );
}

function mayBeReadOnly({ catalog }: Source, { tableName }: EntityMetadata, call: Call): boolean {
  return filtersOn(call).some(({ column }) => column?.sharesRows(call, () => catalog.named(tableName)));
}

/** Whether the caller sees a row that the write's condition selects, and for which a further one holds. */
export async function selectsAny(
  builder: WriteBuilder,
  [further, values]: [string?, ObjectLiteral?] = [],
): Promise<boolean> {
  const read = builder.clone().select('1', 'data_guard_found').withDeleted().cache(false).limit(1);
  if (further) read.setParameters(values ?? {}).expressionMap.extraAppendedAndWhereCondition = further;
  return (await withState({ isBuiltWrite: false, mayBeUpkeep: false }, () => read.getRawOne())) !== undefined;
}

/** Whether a save changes rows with it that it has read. */
export function isCheckedWrite(write: BuiltWrite): boolean {
  const { queryType, callListeners } = write.builder.expressionMap;
  return savingOf(write) !== undefined && queryType !== 'insert' && !callListeners;
}

/** `save()` and `remove()` take any row that they can read for one that they have changed. */
export function failingIfReadOnly(source: Source, write: BuiltWrite, run: RunWrite): RunWrite {
  const { builder, call } = write;
  const { queryType, mainAlias } = builder.expressionMap;
  if (!isCheckedWrite(write) || !mainAlias || !mayBeReadOnly(source, mainAlias.metadata, call)) return run;
  return async () => {
    const result = await run();
    // TypeORM updates one row at a time, and deletes many.
    const mayHaveMissed = queryType === 'delete' || result.affected === 0;
    return mayHaveMissed && (await selectsAny(builder)) ? refused(call, notWritable(mainAlias.metadata)) : result;
  };
}
