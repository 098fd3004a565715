import type { EntityMetadata } from 'typeorm';
import type { Call } from '../../../pipeline/call';
import { refused } from '../../../pipeline/events';
import { DataGuardError } from '../../../support/data-guard.error';
import type { WriteBuilder } from '../../../typeorm/builders/internals';
import type { BuiltWrite, RunWrite } from '../../../typeorm/hooks';
import type { Source } from '../../../typeorm/source';
import { withState } from '../../../typeorm/state';
import { filtersOn } from '../in-force';

function notWritable({ tableName }: EntityMetadata): DataGuardError {
  return new DataGuardError(
    'ROW_NOT_WRITABLE',
    `A row of "${tableName}" was not changed: it belongs to one of the readTenantIds, or is shared while ` +
      'env.writeShared is off. Change it as its own tenant, or from a deployment that may.',
  );
}

function mayBeReadOnly({ catalog }: Source, { tableName }: EntityMetadata, call: Call): boolean {
  return filtersOn(call).some(({ column }) => column?.sharesRows(call, () => catalog.named(tableName)));
}

/** Whether the caller sees a row that the write's condition selects. */
async function seesTarget(builder: WriteBuilder): Promise<boolean> {
  const read = builder.clone().select('1', 'data_guard_found').withDeleted().cache(false).limit(1);
  return (await withState({ isBuiltWrite: false, mayBeUpkeep: false }, () => read.getRawOne())) !== undefined;
}

/** `save()` and `remove()` take any row that they can read for one that they have changed. */
export function failingIfReadOnly(source: Source, { builder, call }: BuiltWrite, run: RunWrite): RunWrite {
  const { queryType, callListeners, mainAlias } = builder.expressionMap;
  if (queryType === 'insert' || callListeners || !mainAlias || !mayBeReadOnly(source, mainAlias.metadata, call))
    return run;
  return async () => {
    const result = await run();
    // TypeORM updates one row at a time, and deletes many.
    const mayHaveMissed = queryType === 'delete' || result.affected === 0;
    return mayHaveMissed && (await seesTarget(builder)) ? refused(call, notWritable(mainAlias.metadata)) : result;
  };
}
