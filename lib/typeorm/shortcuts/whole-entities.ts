import type { Driver, EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { DriverUtils } from 'typeorm/driver/DriverUtils';
import type { Row } from '../../pipeline/result';
import { groupBy } from '../../sql/lookups';
import type { Builder } from '../builders/internals';
import type { ColumnMetadata, RelationMetadata } from '../entities/properties';
import { type Cell, cellOf, convertsAsTested, fill } from './cells';
import { versionOf } from './entity-version';

type ExpressionMap = Builder['expressionMap'];
type Alias = ExpressionMap['aliases'][number];

/** The name that each column has in a row. */
interface Layout {
  readonly version: number;
  readonly idName: string;
  readonly cells: readonly Cell[];
}

/** The entities of one alias, and those that are joined to them. */
interface Level {
  readonly metadata: EntityMetadata;
  readonly layout: Layout;
  readonly joined: { readonly relation: RelationMetadata; readonly isMany: boolean; readonly level: Level }[];
}

const MAX_ALIASES = 32;

const layouts = new WeakMap<EntityMetadata, Map<string, Layout>>();

function layoutOf({ metadata, name: alias }: Alias, driver: Driver): Layout {
  const [version, byAlias] = [versionOf(metadata), layouts.get(metadata)];
  const last = byAlias?.get(alias);
  if (last?.version === version) return last;
  const nameOf = ({ databaseName }: ColumnMetadata): string =>
    DriverUtils.buildAlias(driver, undefined, alias, databaseName);
  const cells = metadata.columns.filter(({ isVirtual }) => !isVirtual).map((column) => cellOf(nameOf(column), column));
  const layout = { version, idName: nameOf(metadata.primaryColumns[0]), cells };
  layouts.set(
    metadata,
    (byAlias && byAlias.size < MAX_ALIASES ? byAlias : new Map<string, Layout>()).set(alias, layout),
  );
  return layout;
}

function isOfOneClass({
  tableType,
  discriminatorColumn,
  childEntityMetadatas,
  primaryColumns,
}: EntityMetadata): boolean {
  const id = primaryColumns.length === 1 ? primaryColumns[0] : undefined;
  const hasPlainId = id !== undefined && !id.isVirtual && !id.isVirtualProperty;
  return hasPlainId && tableType === 'regular' && !discriminatorColumn && childEntityMetadatas.length === 0;
}

/** TypeORM tells ids apart by their text, and makes an entity of a row that has no id but other values. */
function hasPlainIds(rows: readonly Row[], { idName, cells }: Layout): boolean {
  let type: string | undefined;
  for (const row of rows) {
    const id = row[idName];
    if (id === null) {
      if (cells.some(({ name }) => (row[name] ?? null) !== null)) return false;
      continue;
    }
    type ??= typeof id;
    if (id === '' || typeof id !== type) return false;
  }
  return type === undefined || type === 'number' || type === 'string';
}

function levelOf(alias: Alias, { selects }: ExpressionMap, rows: readonly Row[], driver: Driver): Level | undefined {
  const isWhole = selects.some(({ selection }) => selection === alias.name);
  const layout = isWhole && alias.hasMetadata && isOfOneClass(alias.metadata) && layoutOf(alias, driver);
  return layout && hasPlainIds(rows, layout) ? { metadata: alias.metadata, layout, joined: [] } : undefined;
}

function treeOf(map: ExpressionMap, rows: readonly Row[], driver: Driver): Level | undefined {
  const main = map.mainAlias as Alias;
  const root = levelOf(main, map, rows, driver);
  if (!root || map.joinAttributes.length === 0) return root;
  const levels = new Map([[main.name, root]]);
  for (const join of map.joinAttributes) {
    if (!join.isSelected) continue;
    const { relation, alias } = join;
    const parent = levels.get(join.parentAlias ?? '');
    if (!relation || !parent?.metadata.relations.includes(relation) || join.mapToProperty) return undefined;
    const level = levels.has(alias.name) ? undefined : levelOf(alias, map, rows, driver);
    if (!level) return undefined;
    parent.joined.push({ relation, isMany: join.isMany, level });
    levels.set(alias.name, level);
  }
  return root;
}

/** The entities that TypeORM would make of the rows. Undefined unless each is selected whole, and joined by a relation. */
export function wholeEntitiesOf(
  map: ExpressionMap,
  all: readonly Row[],
  driver: Driver,
  runner: QueryRunner | undefined,
): ObjectLiteral[] | undefined {
  const options = { fromDeserializer: true, pojo: map.options.includes('create-pojo') };
  const mayCopy = convertsAsTested(driver);
  const make = ({ metadata, layout: { idName, cells }, joined }: Level, rows: readonly Row[]): ObjectLiteral[] => {
    const groups = groupBy(rows, (row) => row[idName] ?? undefined);
    const entities: ObjectLiteral[] = [];
    for (const group of groups.values()) {
      const entity = metadata.create(runner, options) as ObjectLiteral;
      fill(entity, group[0], cells, driver, mayCopy);
      for (const { relation, isMany, level } of joined) {
        const related = make(level, group);
        relation.setEntityValue(entity, isMany ? related : (related[0] ?? null));
      }
      entities.push(entity);
    }
    return entities;
  };
  const root = treeOf(map, all, driver);
  return root && make(root, all);
}
