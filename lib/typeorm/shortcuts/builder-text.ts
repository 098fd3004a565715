import type { Driver, EntityMetadata } from 'typeorm';
import { override } from '../../support/wrap';
import type { Opened } from '../builders/internals';
import type { Source } from '../source';
import { versionOf } from './entity-version';
import { fitsMemo, proved } from './memo';
import { isTested } from './tested-code';

type Methods = Record<string, unknown>;

/** Holds all that a text depends on. Undefined if that must be built anew. */
type Key = string | undefined;

const escapesAsTested = (builder: object, driver: object): boolean =>
  isTested((builder as Methods).escape) && isTested((driver as Methods).escape);

function selectsAsTested(builder: object, driver: object): boolean {
  const methods = builder as Methods;
  return (
    escapesAsTested(builder, driver) &&
    isTested(methods.buildEscapedEntityColumnSelects) &&
    isTested(methods.buildColumnSelectionExpression) &&
    isTested(methods.findEntityColumnSelects) &&
    isTested(methods.createSelectDistinctExpression) &&
    isTested(methods.createTableLockExpression) &&
    isTested(methods.replacePropertyNames) &&
    isTested(methods.getTableName) &&
    isTested((driver as Methods).wrapWithJsonFunction)
  );
}

/** With its length, so that no two lists of texts give one key. */
const part = (text: string | undefined): string => (text === undefined ? '-' : `${text.length}:${text}`);

/** A virtual column's `query()` is the application's code, and may read the request. */
export const callsApplication = (metadata: EntityMetadata): boolean => metadata.columns.some(({ query }) => query);

function keyOfSelectList(builder: Opened, driver: Driver): Key {
  const map = builder.expressionMap;
  const { mainAlias } = map;
  const isPlain = !map.useIndex && !map.maxExecutionTime && map.selectDistinctOn.length === 0;
  if (!isPlain || !mainAlias?.hasMetadata || callsApplication(mainAlias.metadata)) return undefined;
  if (!selectsAsTested(builder, driver)) return undefined;
  const { legacySpatialSupport } = driver.options as { legacySpatialSupport?: boolean };
  let key = `${!map.queryEntity}${!map.selectDistinct}${!map.disableEscaping}${!legacySpatialSupport}`;
  key += `${driver.maxAliasLength} ${versionOf(mainAlias.metadata)} ${part(mainAlias.name)}`;
  for (const { alias, metadata } of map.joinAttributes) {
    if (metadata && callsApplication(metadata)) return undefined;
    key += `j${metadata && versionOf(metadata)} ${part(alias.name)}`;
  }
  for (const { type, name, tablePath, subQuery } of map.aliases)
    if (type === 'from') key += `f${part(name)}${part(tablePath)}${part(subQuery)}`;
  for (const { selection, aliasName } of map.selects) {
    if (typeof selection !== 'string' || aliasName === null) return undefined;
    key += `s${part(selection)}${part(aliasName)}`;
  }
  return key;
}

function keyOfStatement(builder: Opened, driver: Driver, statement: string): Key {
  if (!escapesAsTested(builder, driver)) return undefined;
  const { aliases, aliasNamePrefixingEnabled, disableEscaping } = builder.expressionMap;
  let key = `${!aliasNamePrefixingEnabled}${!disableEscaping}`;
  for (const alias of aliases) if (alias.hasMetadata) key += `a${versionOf(alias.metadata)} ${part(alias.name)}`;
  return `${key}|${statement}`;
}

/** A join through a junction table, or to a subclass, reads more of the metadata than is worth comparing. */
function keyOfJoins(builder: Opened): Key {
  const { joinAttributes } = builder.expressionMap;
  const methods = builder as unknown as Methods;
  if (!isTested(methods.createJoinExpression)) return undefined;
  if (joinAttributes.length === 0) return '';
  if (!isTested(methods.createJoinTreeRecursively) || !isTested(methods.buildJoinClause)) return undefined;
  let key = '';
  for (const { relation, direction, entityOrProperty, condition, tablePath } of joinAttributes) {
    if (!relation || relation.inverseEntityMetadata.tableType === 'entity-child') return undefined;
    const isOwner = relation.isManyToOne || relation.isOneToOneOwner;
    const owner = isOwner
      ? relation
      : (relation.isOneToMany || relation.isOneToOneNotOwner) && relation.inverseRelation;
    if (!owner || (condition !== undefined && typeof condition !== 'string')) return undefined;
    key += `${direction}${isOwner}${part(entityOrProperty as string)}${part(condition)}${part(tablePath)}${part(owner.propertyPath)}`;
    for (const { referencedColumn } of owner.joinColumns) key += part(referencedColumn?.propertyPath);
  }
  return key;
}

/** The select list and the joins are slow to build and long. The other clauses stand for themselves. */
function keyOfSelect(builder: Opened, base: Opened, driver: Driver): Key {
  const { commonTableExpressions, subQuery } = builder.expressionMap;
  const guarded = Object.getPrototypeOf(builder) as Opened;
  const isKnown =
    isTested((base as unknown as Methods).getQuery) &&
    isTested(base.createSelectExpression) &&
    isTested(base.replacePropertyNamesForTheWholeQuery) &&
    builder.createSelectExpression === guarded.createSelectExpression &&
    builder.replacePropertyNamesForTheWholeQuery === guarded.replacePropertyNamesForTheWholeQuery;
  if (!isKnown || commonTableExpressions.length > 0) return undefined;
  const list = keyOfSelectList(builder, driver);
  const joins = list && keyOfJoins(builder);
  if (joins === undefined) return undefined;
  const rest =
    builder.createWhereExpression() +
    builder.createGroupByExpression() +
    builder.createHavingExpression() +
    builder.createOrderByExpression() +
    builder.createLimitOffsetExpression() +
    builder.createLockExpression();
  const key = keyOfStatement(
    builder,
    driver,
    `${!subQuery}${part(list)}${part(joins)}${part(builder.createComment() + builder.createCteExpression())}${rest}`,
  );
  return key && `q${key}`;
}

/** Returns the function that has a builders' subclass remember the text which TypeORM would build for every call. */
export function textRemembering({ dataSource, texts }: Source): (prototype: object) => void {
  const remembered = (key: Key, build: () => string): string => {
    if (key === undefined || !fitsMemo(key)) return build();
    const known = texts.get(key);
    if (known !== undefined) return proved(known, build);
    const text = build();
    texts.set(key, text);
    return text;
  };
  return (prototype) => {
    if ('getMany' in prototype) {
      override(prototype as Opened, (base) => ({
        getQuery() {
          return remembered(keyOfSelect(this, base, dataSource.driver), () => base.getQuery.call(this));
        },
      }));
    }
    override(prototype as Opened, (base) => ({
      createSelectExpression() {
        const key = isTested(base.createSelectExpression) ? keyOfSelectList(this, dataSource.driver) : undefined;
        return remembered(key, () => base.createSelectExpression.call(this));
      },

      replacePropertyNamesForTheWholeQuery(statement) {
        const replace = base.replacePropertyNamesForTheWholeQuery;
        const key = isTested(replace) ? keyOfStatement(this, dataSource.driver, statement) : undefined;
        return remembered(key, () => replace.call(this, statement));
      },
    }));
  };
}
