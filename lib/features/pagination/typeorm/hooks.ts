import { RULES_FOR } from '../../../context/context';
import { currentContext, within } from '../../../context/frames';
import { inOneSlot } from '../../../pipeline/in-queue';
import { override, wrap } from '../../../support/wrap';
import type { Builder } from '../../../typeorm/builders/internals';
import { metadataOf } from '../../../typeorm/entities/mapping';
import type { EntityRead, OrmHooks } from '../../../typeorm/hooks';
import { channelOf, type Source } from '../../../typeorm/source';
import { withState } from '../../../typeorm/state';
import { openPager, type Pager } from '../pager';
import { pageEntities } from './entity-paging';
import { baseOf, queryOf, takeOf } from './entity-windows';

function paged(source: Source, { builder, runner, call: given }: EntityRead, pager: Pager): EntityRead['supplier'] {
  const { skip, offset, limit } = builder.expressionMap;
  const own = { skip, take: takeOf(builder), offset, limit };
  pager.taken = true;
  return () => {
    const [base, channel] = [baseOf(builder), channelOf(runner)];
    return inOneSlot(given, channel, async (call) => {
      const query = await queryOf(source, base, runner);
      if (call.runner.judgesCaller) {
        const [sql, parameters] = query.base.getQueryAndParameters();
        await call.runner.prepare({ sql, parameters, call, channel });
      }
      return within({ rules: RULES_FOR.generated }, () => pageEntities(pager, call, channel, query, own));
    });
  };
}

/** The builders whose page has the application's total, which `getManyAndCount()` must not count again. */
const estimatesFor = new WeakMap<Builder, Pager>();

function extendSelect(prototype: object): void {
  // A pager could mistake findOne() for a list.
  override(prototype as Builder, (base) => ({
    getOne() {
      const proceed = (): unknown => base.getOne.call(this);
      return currentContext().rules.pager ? withState({ lookup: true }, proceed) : proceed();
    },
  }));
  for (const name of ['executeCountQuery', 'executeExistsQuery']) {
    wrap<Builder>(prototype, name, (builder, proceed) => {
      if (!builder.isPartial) return proceed();
      const estimate = name === 'executeCountQuery' ? estimatesFor.get(builder)?.summary?.total : undefined;
      if (estimate !== undefined) return Promise.resolve(estimate);
      return currentContext().rules.pager ? withState({ isPart: true }, proceed) : proceed();
    });
  }
}

/** Pages the application's reads of entities, where those and not rows can be counted. */
export const pagingHooks = (source: Source): OrmHooks => ({
  read(read) {
    const { builder, metadata, call } = read;
    if (!call.rules.pager) return undefined;
    estimatesFor.delete(builder);
    const pager = read.origin ? undefined : openPager(call);
    const entity = pager?.options.entity;
    if (!pager || (entity && metadataOf(source.dataSource, entity)?.tablePath !== metadata.tablePath)) return undefined;
    builder.isPartial = read.isPart = true;
    if (pager.options.total) estimatesFor.set(builder, pager);
    read.supplier = paged(source, read, pager);
    return undefined;
  },
  needsBuilder: ({ rules }) => rules.pager !== undefined,
  extend: (prototype, kind) => void (kind === 'select' && extendSelect(prototype)),
});
