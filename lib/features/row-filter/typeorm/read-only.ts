import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import type { Settings } from '../../../options/schema';
import type { Call } from '../../../pipeline/call';
import { refused } from '../../../pipeline/events';
import { inOneSlot } from '../../../pipeline/in-queue';
import { askProbes } from '../../../pipeline/probes';
import { DataGuardError } from '../../../support/data-guard.error';
import { runnerOf, type WriteBuilder } from '../../../typeorm/builders/internals';
import { savingOf } from '../../../typeorm/builders/write';
import type { BuiltWrite, RunWrite } from '../../../typeorm/hooks';
import { channelOf, type Source } from '../../../typeorm/source';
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

/** Throws if a policy that tells actions apart has kept the write from a row. Gives its error for any other miss. */
function askWhy({ builder, call, rules }: BuiltWrite): Promise<Error | undefined> {
  const [[sql, parameters], channel] = [builder.getQueryAndParameters(), channelOf(runnerOf(builder) as QueryRunner)];
  return inOneSlot({ ...call, rules: { ...call.rules, ...rules } }, channel, async (asking) => {
    const sending = await asking.runner.prepare({ sql, parameters, call: asking, channel });
    const probes = sending.plan.probes.filter(({ explainsMiss }) => explainsMiss);
    await askProbes(sending, probes);
    return probes.at(0)?.error(call);
  });
}

const tellsActions = ({ runtime }: Call, settings: Settings): boolean =>
  filtersOn({ runtime, settings }).some((filter) => filter.tellsActions);

/** Whether `failingIfReadOnly` has anything to do for a save of the entity. */
export const mayMissRows = (source: Source, metadata: EntityMetadata, call: Call): boolean =>
  tellsActions(call, call.runtime.intended) ||
  tellsActions(call, call.settings) ||
  mayBeReadOnly(source, metadata, call);

/** `save()` and `remove()` take any row that they can read for one that they have changed. */
export function failingIfReadOnly(source: Source, write: BuiltWrite, run: RunWrite): RunWrite {
  const { builder, call } = write;
  const { queryType, mainAlias } = builder.expressionMap;
  if (!isCheckedWrite(write) || !mainAlias) return run;
  // An observed policy asks before the write.
  if (tellsActions(call, call.runtime.intended)) write.rules = { ...write.rules, mustChange: true };
  const [mayBeDenied, mayBeShared] = [
    tellsActions(call, call.settings),
    mayBeReadOnly(source, mainAlias.metadata, call),
  ];
  if (!mayBeDenied && !mayBeShared) return run;
  return async () => {
    const result = await run();
    // TypeORM updates one row at a time, and deletes many.
    if (queryType !== 'delete' && result.affected !== 0) return result;
    const denial = mayBeDenied ? await askWhy(write) : undefined;
    const error = mayBeShared ? notWritable(mainAlias.metadata) : denial;
    return error && (await selectsAny(builder)) ? refused(call, error) : result;
  };
}
