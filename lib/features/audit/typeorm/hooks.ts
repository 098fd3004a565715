import type { Call } from '../../../pipeline/call';
import { whenAll } from '../../../support/async';
import { showValue } from '../../../typeorm/entities/properties';
import type { EntityEvent, OrmHooks } from '../../../typeorm/hooks';
import type { Source } from '../../../typeorm/source';
import { stateOf } from '../../../typeorm/state';
import type { Stamp } from '../../row-filter/row-filter';
import { EntityStamps } from '../../row-filter/typeorm/stamps';
import { warnOfClock } from './clock';
import { ReadBack } from './read-back';

const isRenewed = ({ onUpdate }: Stamp): boolean => onUpdate === 'overwrite';

/** Shows saved entities what an update has written in their audit columns, and what only the database knows of them. */
export function auditHooks(source: Source): OrmHooks {
  const stamps = source.keep(EntityStamps);

  const readBack = (
    event: EntityEvent,
    call: Call,
    isWritten: (stamp: Stamp) => boolean,
  ): Promise<void> | undefined => {
    const { entity, metadata, queryRunner } = event;
    const reading = stateOf(call).save?.part(ReadBack);
    if (!reading || !entity || Object.isFrozen(entity) || !metadata.hasId(entity)) return undefined;
    return stamps.apply(event, call, (all) => {
      const columns = all.filter(({ stamp }) => stamp.sql && isWritten(stamp)).map(({ column }) => column);
      return columns.length > 0 ? reading.add(queryRunner, metadata, columns, entity) : undefined;
    });
  };

  /** The row has kept these columns, whatever the entity gave for them. */
  const showKept = (event: EntityEvent, call: Call): Promise<void> | undefined => {
    const { entity, databaseEntity = {} } = event;
    if (!call.settings.audit?.keepCreated || !entity || Object.isFrozen(entity)) return undefined;
    return stamps.apply(event, call, (all) => {
      for (const { column } of all.filter(({ stamp }) => stamp.onUpdate === 'restore'))
        if (column.getEntityValue(entity) !== undefined)
          showValue(column, entity, column.getEntityValue(databaseEntity));
    });
  };

  return {
    isIdle: ({ audit }) => !audit,
    save: ({ call }) => (call.settings.audit?.clock === 'database' ? [new ReadBack()] : []),
    afterInsert: (event, call) => (call.purpose.isBuiltWrite ? undefined : readBack(event, call, () => true)),
    afterUpdate: (event, call) =>
      whenAll([
        stamps.show(event, call, ({ stamp }) => isRenewed(stamp)),
        readBack(event, call, isRenewed),
        showKept(event, call),
      ]),
    started: () => warnOfClock(source),
  };
}
