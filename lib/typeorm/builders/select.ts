import type { QueryRunner } from 'typeorm';
import { currentRules, within } from '../../context/frames';
import type { Origin } from '../../context/rules';
import { stackFor } from '../../engine/sender';
import type { Row } from '../../pipeline/result';
import { override } from '../hooks';
import type { Source } from '../source';
import { type RowSupplier, supplierFor } from './entity-read';
import { type Builder, temporarily } from './internals';

interface GuardedBuilder extends Builder {
  /** Set only until TypeORM asks for the rows, which it does before its first await. */
  rowSupplier?: RowSupplier;
  /** The last read returned fewer entities than the query has, so its length does not tell the total. */
  isPartial?: boolean;
}

function ownOrigin({ expressionMap: { options, mainAlias } }: Builder): Origin | undefined {
  if (options.includes('create-pojo')) return 'persistence';
  // Every query of a TreeRepository has this alias. A tree with nodes missing would be wrong, not short.
  return mainAlias?.name === 'treeEntity' && mainAlias.hasMetadata && mainAlias.metadata.treeType
    ? 'relation'
    : undefined;
}

/** Done before the builder changes class: afterwards, V8 would make a new hidden class for each builder. */
export function addSelectState(builder: GuardedBuilder): GuardedBuilder {
  builder.rowSupplier = undefined;
  builder.isPartial = false;
  return builder;
}

/** Limits and pages entity reads where entities, not rows, can be counted. */
export function extendSelect(source: Source, prototype: object): void {
  override<GuardedBuilder, [QueryRunner]>(prototype, 'executeEntitiesAndRawResults', (builder, proceed, [runner]) => {
    const call = source.call();
    const origin = call.rules.origin ?? ownOrigin(builder);
    builder.isPartial = false;
    const supplier = origin ? undefined : supplierFor(source, builder, runner, call, () => (builder.isPartial = true));
    // Without metadata there are no entities, and the rows are limited as raw ones.
    const inner = origin ?? (builder.expressionMap.mainAlias?.hasMetadata ? 'entity' : undefined);
    return within({ origin: inner, builtRead: true, stack: stackFor(call.rules, call.settings) }, () => {
      if (!supplier) return proceed();
      builder.rowSupplier = supplier;
      try {
        return temporarily(builder, { skip: undefined, take: undefined }, proceed);
      } finally {
        builder.rowSupplier = undefined;
      }
    });
  });

  override<GuardedBuilder>(prototype, 'loadRawResults', (builder, proceed) => {
    const supplier = builder.rowSupplier;
    builder.rowSupplier = undefined;
    return supplier ? supplier(proceed as () => Promise<Row[]>) : proceed();
  });

  override<GuardedBuilder>(prototype, 'lazyCount', (builder, proceed) => (builder.isPartial ? undefined : proceed()));

  for (const name of ['getOne', 'getRawOne']) {
    override<Builder>(prototype, name, ({ expressionMap: { take } }, proceed) => {
      // findOne() has a limit of its own, so only a pager could mistake it for a list.
      const isSelfEvident = name === 'getOne' && take === 1 && !currentRules().pager;
      return isSelfEvident ? proceed() : within({ lookup: true }, proceed);
    });
  }

  for (const name of ['executeCountQuery', 'executeExistsQuery']) {
    override(prototype, name, (_builder, proceed) =>
      within({ origin: currentRules().origin ?? 'entity', builtRead: true }, proceed),
    );
  }
}
