import type { ObjectLiteral, QueryRunner } from 'typeorm';
import { type Context, type Purpose, RULES_FOR } from '../../context/context';
import { currentContext, within } from '../../context/frames';
import type { Row } from '../../pipeline/result';
import { andThen, whenAll } from '../../support/async';
import { override, wrap } from '../../support/wrap';
import type { EntityRead } from '../hooks';
import type { Source } from '../source';
import { type OrmState, stateOf, withState } from '../state';
import { type Builder, entityOf, type Loaded, type Opened, subjectOf, temporarily } from './internals';

function ownOrigin({ expressionMap: { options, mainAlias } }: Builder): Purpose['origin'] {
  if (options.includes('create-pojo')) return 'persistence';
  // Every query of a TreeRepository has this alias. A tree with nodes missing would be wrong, not short.
  return mainAlias?.name === 'treeEntity' && mainAlias.hasMetadata && mainAlias.metadata.treeType
    ? 'relation'
    : undefined;
}

function isPart(builder: Builder, { purpose }: Context): boolean | undefined {
  const { skip, offset } = builder.expressionMap;
  return skip || offset || ownOrigin(builder) === 'relation' ? true : purpose.isPart;
}

function readEntities(source: Source, builder: Builder, runner: QueryRunner, proceed: () => unknown): Promise<Loaded> {
  const context = currentContext();
  const { take, limit, options } = builder.expressionMap;
  const call = source.enter(context, context.purpose.lookup || take || limit ? 'read' : 'list', subjectOf(builder));
  const [metadata, origin] = [entityOf(builder), call.purpose.origin ?? ownOrigin(builder)];
  const read = {
    builder,
    metadata,
    runner,
    call,
    origin,
    supplier: undefined,
    isPart: isPart(builder, call),
  } as EntityRead;
  const steps: ((entities: ObjectLiteral[]) => unknown)[] = [];
  builder.isPartial = false;
  // Without metadata there are no entities, and the rows are limited as raw ones.
  if (metadata && !options.includes('create-pojo')) {
    for (const hook of source.hooks.read ?? []) {
      const step = hook(read);
      if (step) steps.push(step);
    }
  }
  const state: OrmState = {
    origin: origin ?? (metadata && 'entity'),
    isPart: read.isPart,
    mayBeUpkeep: false,
    callSite: call.purpose.callSite,
    reader: call.purpose.origin ? stateOf(call).reader : call.runner.judgesCaller ? builder : undefined,
  };
  const reading = withState(state, () => {
    if (!read.supplier) return proceed();
    builder.rowSupplier = read.supplier;
    try {
      return temporarily(builder, { skip: undefined, take: undefined }, proceed);
    } finally {
      builder.rowSupplier = undefined;
    }
  }) as Promise<Loaded>;
  if (steps.length === 0) return reading;
  return reading.then((loaded) => andThen(whenAll(steps.map((step) => step(loaded.entities))), () => loaded));
}

/** Tells the pipeline what each SELECT of a builder is for, and offers the reads of entities to the features. */
export function extendSelect(source: Source, prototype: object): void {
  override(prototype as Opened, (base) => ({
    executeEntitiesAndRawResults(runner) {
      return readEntities(source, this as unknown as Builder, runner, () =>
        base.executeEntitiesAndRawResults.call(this, runner),
      );
    },

    loadRawResults(runner) {
      const proceed = (): Promise<Row[]> => base.loadRawResults.call(this, runner);
      const supplier = this.rowSupplier;
      this.rowSupplier = undefined;
      if (supplier) return supplier(proceed);
      // TypeORM's other builders load the relations of those entities, their ids, or a page's rows by its keys.
      const { origin, reader = this } = stateOf(currentContext());
      return origin === 'entity' && reader !== this ? within({ rules: RULES_FOR.generated }, proceed) : proceed();
    },
  }));

  wrap<Builder>(prototype, 'lazyCount', (builder, proceed) => (builder.isPartial ? undefined : proceed()));

  // findOne() has a limit of its own, which tells as much.
  override(prototype as Builder, (base) => ({
    getOne() {
      const proceed = (): unknown => base.getOne.call(this);
      return this.expressionMap.take === 1 ? proceed() : withState({ lookup: true }, proceed);
    },
  }));
  wrap(prototype, 'getRawOne', (_self, proceed) => withState({ lookup: true }, proceed));

  for (const name of ['executeCountQuery', 'executeExistsQuery']) {
    wrap<Builder>(prototype, name, (builder, proceed) => {
      const context = currentContext();
      const state: OrmState = {
        origin: context.purpose.origin ?? 'entity',
        isPart: Boolean(builder.expressionMap.take) || isPart(builder, context),
        mayBeUpkeep: false,
        reader: undefined,
      };
      return withState(state, proceed);
    });
  }
}
