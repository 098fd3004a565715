import type { DataSource, EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import type { Row } from '../../pipeline/result';
import { optionalPeer } from '../../support/optional-peer';
import { wrap } from '../../support/wrap';
import { type Builder, entityOf, loadRows } from '../builders/internals';
import type { ColumnMetadata } from '../entities/properties';
import { versionOf } from './entity-version';
import { proved } from './memo';
import { isTested } from './tested-code';

type Methods = Record<string, unknown>;

interface TransformerClass {
  new (...parts: unknown[]): { transform(rows: Row[], alias: unknown): ObjectLiteral[] };
  readonly prototype: Methods;
}

const Transformer = optionalPeer<{ RawSqlResultsToEntityTransformer?: TransformerClass }>(
  'typeorm/query-builder/transformer/RawSqlResultsToEntityTransformer',
)?.RawSqlResultsToEntityTransformer;

function transformsAsTested(): boolean {
  const methods = Transformer?.prototype;
  return (
    methods !== undefined &&
    isTested(methods.transform) &&
    isTested(methods.group) &&
    isTested(methods.buildAlias) &&
    isTested(methods.getColumnsToProcess) &&
    isTested(methods.transformRawResultsGroup) &&
    isTested(methods.transformColumns)
  );
}

/** The name that each column has in a row. */
interface Layout {
  readonly version: number;
  readonly alias: string;
  readonly idName: string;
  readonly cells: readonly { readonly name: string; readonly column: ColumnMetadata }[];
}

const layouts = new WeakMap<EntityMetadata, Layout>();

/** Undefined if TypeORM shortens a name. */
function layoutOf(metadata: EntityMetadata, alias: string, maxLength = Infinity): Layout | undefined {
  const [version, last] = [versionOf(metadata), layouts.get(metadata)];
  if (last?.version === version && last.alias === alias) return last;
  const nameOf = ({ databaseName }: ColumnMetadata): string => `${alias}_${databaseName}`;
  const cells = metadata.columns
    .filter(({ isVirtual }) => !isVirtual)
    .map((column) => ({ name: nameOf(column), column }));
  if (cells.some(({ name }) => name.length > maxLength)) return undefined;
  const layout = { version, alias, idName: nameOf(metadata.primaryColumns[0]), cells };
  layouts.set(metadata, layout);
  return layout;
}

/** TypeORM 0.3 has counts of relations too. */
interface Counting {
  readonly relationCounts?: unknown[];
  readonly relationCountAttributes?: unknown[];
}

/** Whether it reads whole entities of one class from one table, and nothing more. */
function isFlat(builder: Builder, metadata: EntityMetadata): boolean {
  const map = builder.expressionMap;
  const [id] = metadata.primaryColumns;
  return (
    map.aliases.length === 1 &&
    map.selects.length === 1 &&
    map.selects[0].selection === map.mainAlias?.name &&
    !map.lockMode &&
    map.joinAttributes.length + map.relationIdAttributes.length + metadata.relationIds.length === 0 &&
    !(map as Counting).relationCountAttributes?.length &&
    !(metadata as Counting).relationCounts?.length &&
    (builder as unknown as { relationMetadatas: unknown[] }).relationMetadatas.length === 0 &&
    metadata.tableType === 'regular' &&
    !metadata.discriminatorColumn &&
    metadata.childEntityMetadatas.length === 0 &&
    metadata.primaryColumns.length === 1 &&
    !id.isVirtual &&
    !id.isVirtualProperty
  );
}

/** TypeORM makes one entity of the rows with one id, and may make none of a row without. */
function hasIdForEach(rows: readonly Row[], idName: string): boolean {
  const ids = new Set<string>();
  for (const row of rows) {
    const id = row[idName];
    if (typeof id !== 'number' && typeof id !== 'string') return false;
    ids.add(`${id}`);
  }
  return ids.size === rows.length;
}

function entitiesOf(builder: Builder, rows: Row[], { idName, cells }: Layout, { driver }: DataSource): ObjectLiteral[] {
  const map = builder.expressionMap;
  const { queryRunner } = builder as unknown as { queryRunner?: QueryRunner };
  const transform = (): ObjectLiteral[] => {
    const Class = Transformer as TransformerClass;
    const relations = Class.length > 4 ? [[], []] : [[]];
    return new Class(map, driver, ...relations, queryRunner).transform(rows, map.mainAlias);
  };
  if (!hasIdForEach(rows, idName)) return transform();
  const metadata = entityOf(builder) as EntityMetadata;
  const options = { fromDeserializer: true, pojo: map.options.includes('create-pojo') };
  const entities = rows.map((row) => {
    const entity = metadata.create(queryRunner, options) as ObjectLiteral;
    for (const { name, column } of cells) {
      const value = row[name];
      if (value !== undefined) column.setEntityValue(entity, driver.prepareHydratedValue(value, column));
    }
    return entity;
  });
  return proved(entities, transform);
}

/** Spares the commonest reads what TypeORM does for its cache, for joins and for inheritance. */
export function shortenReads(dataSource: DataSource, prototype: object): void {
  const base = Object.getPrototypeOf(prototype) as Methods;

  async function loadUncached(builder: Builder, runner: QueryRunner): Promise<unknown[]> {
    const [sql, parameters] = builder.getQueryAndParameters();
    return (await runner.query(sql, parameters, true)).records as unknown[];
  }

  async function readFlat(builder: Builder, runner: QueryRunner, layout: Layout): Promise<unknown> {
    const raw = await loadRows(builder, runner);
    if (raw.length === 0) return { raw, entities: [] };
    const entities = entitiesOf(builder, raw, layout, dataSource);
    if (builder.expressionMap.callListeners)
      await runner.broadcaster.broadcast('Load', entityOf(builder) as EntityMetadata, entities);
    return { raw, entities };
  }

  wrap<Builder, [QueryRunner]>(prototype, 'loadRawResults', (builder, proceed, [runner]) =>
    !dataSource.queryResultCache && isTested(base.loadRawResults) ? loadUncached(builder, runner) : proceed(),
  );

  wrap<Builder, [QueryRunner]>(prototype, 'executeEntitiesAndRawResults', (builder, proceed, [runner]) => {
    const metadata = entityOf(builder);
    const isKnown = isTested(base.executeEntitiesAndRawResults) && transformsAsTested();
    const layout =
      isKnown && metadata && isFlat(builder, metadata)
        ? layoutOf(metadata, builder.alias, dataSource.driver.maxAliasLength)
        : undefined;
    return layout ? readFlat(builder, runner, layout) : proceed();
  });
}
