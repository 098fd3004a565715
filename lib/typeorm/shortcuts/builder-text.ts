import type { Driver, EntityMetadata } from 'typeorm';
import { wrap } from '../../support/wrap';
import type { Builder } from '../builders/internals';
import { versionOf } from './entity-version';
import { fitsMemo, newMemo, proved } from './memo';
import { isTested } from './tested-code';

type Methods = Record<string, unknown>;

/** Holds all that the text depends on. Undefined if it must be built anew. */
type KeyOf = (builder: Builder, driver: Driver, args: unknown[]) => string | undefined;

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
const callsApplication = (metadata: EntityMetadata): boolean => metadata.columns.some(({ query }) => query);

const keyOfSelectList: KeyOf = (builder, driver) => {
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
};

const keyOfStatement: KeyOf = (builder, driver, [statement]) => {
  if (!escapesAsTested(builder, driver)) return undefined;
  const { aliases, aliasNamePrefixingEnabled, disableEscaping } = builder.expressionMap;
  let key = `${!aliasNamePrefixingEnabled}${!disableEscaping}`;
  for (const alias of aliases) if (alias.hasMetadata) key += `a${versionOf(alias.metadata)} ${part(alias.name)}`;
  return `${key}|${statement as string}`;
};

const KEYS: Record<string, KeyOf> = {
  createSelectExpression: keyOfSelectList,
  replacePropertyNamesForTheWholeQuery: keyOfStatement,
};

/** Returns the function that has a builders' subclass remember the text which TypeORM would build for every call. */
export function textRemembering(dataSource: { readonly driver: Driver }): (prototype: object) => void {
  const texts = newMemo<string>(({ length }) => length);
  return (prototype) => {
    const base = Object.getPrototypeOf(prototype) as Methods;
    for (const [name, keyOf] of Object.entries(KEYS)) {
      wrap<Builder>(prototype, name, (builder, build, args) => {
        const key = isTested(base[name]) ? keyOf(builder, dataSource.driver, args) : undefined;
        if (key === undefined || !fitsMemo(key)) return build();
        const known = texts.get(key);
        if (known !== undefined) return proved(known, build);
        const text = build() as string;
        texts.set(key, text);
        return text;
      });
    }
  };
}
