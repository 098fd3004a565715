import type { ObjectLiteral, QueryRunner } from 'typeorm';
import type { Context, Purpose } from '../../context/context';
import { currentContext, within } from '../../context/frames';
import { lengthCheckFor, type RowSupplier, supplierFor } from '../../features/limit/typeorm/entity-limit';
import type { Pager } from '../../features/pagination/pager';
import { viewerOf } from '../../features/row-filter/typeorm/viewers';
import type { Call } from '../../pipeline/call';
import type { Row } from '../../pipeline/result';
import { Saving } from '../entities/saving';
import { override } from '../hooks';
import type { Source } from '../source';
import { stateOf, withState } from '../state';
import { type Builder, scopeFor, subjectOf, temporarily } from './internals';

interface GuardedBuilder extends Builder {
  /** Set only until TypeORM asks for the rows, which it does before its first await. */
  rowSupplier?: RowSupplier;
  /** The last read returned fewer entities than the query has, so its length does not tell the total. */
  isPartial?: boolean;
}

function ownOrigin({ expressionMap: { options, mainAlias } }: Builder): Purpose['origin'] {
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

interface Loaded {
  readonly entities: ObjectLiteral[];
}

/** What a later save must know of the entities, or what the running one must. Most reads need neither. */
function afterReading(
  source: Source,
  builder: Builder,
  runner: QueryRunner,
  call: Call,
): ((loaded: Loaded) => Loaded | Promise<Loaded>) | undefined {
  const { mainAlias, aliases, joinAttributes, relationIdAttributes, relationLoadStrategy, options } =
    builder.expressionMap;
  if (!mainAlias?.hasMetadata || options.includes('create-pojo')) return undefined;
  const { metadata } = mainAlias;
  const saving = Saving.of(call);
  if (saving) {
    if (relationIdAttributes.length === 0 && !saving.namedRows && saving.kept.isEmpty) return undefined;
    return (loaded) => {
      saving.namedRows?.noteRead(metadata, loaded.entities);
      saving.kept.noteRead(metadata, loaded.entities);
      return relationIdAttributes.length === 0
        ? loaded
        : saving.links.review(metadata, loaded.entities, runner).then(() => loaded);
    };
  }
  const isJoined = joinAttributes.length > 0;
  const hasRelations = isJoined || relationLoadStrategy === 'query' || relationIdAttributes.length > 0;
  const viewer = hasRelations ? viewerOf(call, scopeFor(builder, call.rules)) : undefined;
  const hasVersions =
    call.settings.optimisticLock && aliases.some((alias) => alias.hasMetadata && alias.metadata.versionColumn);
  if (!viewer && !hasVersions) return undefined;
  return (loaded) => {
    source.preAttachSaves.expectNone();
    source.provenance.note(metadata, loaded.entities, viewer, isJoined ? new Set() : undefined);
    return loaded;
  };
}

/** The builders whose page has the application's total, which `getManyAndCount()` must not count again. */
const estimatesFor = new WeakMap<Builder, Pager>();

function isPart(builder: GuardedBuilder, { purpose, rules }: Context): boolean | undefined {
  const { skip, offset } = builder.expressionMap;
  return skip || offset || (builder.isPartial && rules.pager) || ownOrigin(builder) === 'relation'
    ? true
    : purpose.isPart;
}

function enteredCall(source: Source, builder: Builder): Call {
  const context = currentContext();
  const { take, limit } = builder.expressionMap;
  return source.enter(context, context.purpose.lookup || take || limit ? 'read' : 'list', subjectOf(builder));
}

/** Limits and pages entity reads where entities, not rows, can be counted. */
export function extendSelect(source: Source, prototype: object): void {
  override<GuardedBuilder, [QueryRunner]>(prototype, 'executeEntitiesAndRawResults', (builder, proceed, [runner]) => {
    const call = enteredCall(source, builder);
    const origin = call.purpose.origin ?? ownOrigin(builder);
    builder.isPartial = false;
    const supplier = origin ? undefined : supplierFor(source, builder, runner, call, () => (builder.isPartial = true));
    if (builder.isPartial && call.rules.pager?.options.total) estimatesFor.set(builder, call.rules.pager);
    else if (call.rules.pager) estimatesFor.delete(builder);
    const checkLength = origin || supplier ? undefined : lengthCheckFor(source, builder, runner, call);
    // Without metadata there are no entities, and the rows are limited as raw ones.
    const inner = origin ?? (builder.expressionMap.mainAlias?.hasMetadata ? 'entity' : undefined);
    const after = afterReading(source, builder, runner, call);
    const reader = call.purpose.origin ? stateOf(call).reader : call.settings.lint && builder;
    const reading = withState(
      { origin: inner, isPart: isPart(builder, call), mayBeUpkeep: false, callSite: call.purpose.callSite, reader },
      () => {
        if (!supplier) return proceed();
        builder.rowSupplier = supplier;
        try {
          return temporarily(builder, { skip: undefined, take: undefined }, proceed);
        } finally {
          builder.rowSupplier = undefined;
        }
      },
    ) as Promise<Loaded>;
    const checked = checkLength ? reading.then((loaded) => (checkLength(loaded.entities), loaded)) : reading;
    return after ? checked.then(after) : checked;
  });

  override<GuardedBuilder>(prototype, 'loadRawResults', (builder, proceed) => {
    const supplier = builder.rowSupplier;
    builder.rowSupplier = undefined;
    if (supplier) return supplier(proceed as () => Promise<Row[]>);
    // TypeORM's other builders load the relations of those entities, their ids, or a page's rows by its keys.
    const { origin, reader = builder } = stateOf(currentContext());
    return origin === 'entity' && reader !== builder ? within({ rules: { skipLint: true } }, proceed) : proceed();
  });

  override<GuardedBuilder>(prototype, 'lazyCount', (builder, proceed) => (builder.isPartial ? undefined : proceed()));

  for (const name of ['getOne', 'getRawOne']) {
    override<Builder>(prototype, name, ({ expressionMap: { take } }, proceed) => {
      // findOne() has a limit of its own, so only a pager could mistake it for a list.
      const isSelfEvident = name === 'getOne' && take === 1 && !currentContext().rules.pager;
      return isSelfEvident ? proceed() : withState({ lookup: true }, proceed);
    });
  }

  for (const name of ['executeCountQuery', 'executeExistsQuery']) {
    override<GuardedBuilder>(prototype, name, (builder, proceed) => {
      const context = currentContext();
      const estimate = name === 'executeCountQuery' ? estimatesFor.get(builder)?.summary?.total : undefined;
      if (estimate !== undefined && builder.isPartial) return Promise.resolve(estimate);
      return withState(
        {
          origin: context.purpose.origin ?? 'entity',
          isPart: Boolean(builder.expressionMap.take) || isPart(builder, context),
          mayBeUpkeep: false,
          reader: undefined,
        },
        proceed,
      );
    });
  }
}
