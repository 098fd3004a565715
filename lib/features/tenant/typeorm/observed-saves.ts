import type { EntityMetadata } from 'typeorm';
import { letPass } from '../../../pipeline/events';
import { entityOf } from '../../../typeorm/builders/internals';
import type { OrmHooks } from '../../../typeorm/hooks';
import type { Source } from '../../../typeorm/source';
import { isCheckedWrite, notWritable, selectsAny } from '../../row-filter/typeorm/read-only';
import { EntityStamps } from '../../row-filter/typeorm/stamps';
import { ownerColumnOf } from '../../row-filter/isolation-columns';
import { markOf, sharingTablesIn } from '../shared-rows';
import { COLUMN, tenantFilter } from '../tenant.filter';

/** While tenants are only observed, reports a `save()` or `remove()` that changes a shared row. */
export const observedSaves = (source: Source): OrmHooks => ({
  isIdle: ({ observed = {} }) => sharingTablesIn(observed).length === 0,

  write(write, run) {
    if (!isCheckedWrite(write)) return run;
    const { builder } = write;
    const metadata = entityOf(builder) as EntityMetadata;
    const call = { ...write.call, settings: source.runtime.intended };
    const shared = source.catalog.asLastRead.consult((catalog) => {
      const found = source.keep(EntityStamps).protectionOf(metadata, [tenantFilter], catalog, call);
      if (!found?.protection.rulesFor(found.table).some(({ sharesRows }) => sharesRows)) return undefined;
      const { table, protection } = found;
      const column = ownerColumnOf(COLUMN, table, protection.input);
      return column && { name: builder.escape(column.name), mark: markOf(table, column, protection.input) };
    });
    if (!shared) return run;
    const condition = `${shared.name} ${shared.mark === null ? 'IS NULL' : '= :data_guard_mark'}`;
    return async () => {
      if (await selectsAny(builder, [condition, { data_guard_mark: shared.mark }]))
        letPass(write.call, notWritable(metadata), [metadata.tableName]);
      return run();
    };
  },
});
