import type { EntityMetadata, ObjectLiteral, UpdateQueryBuilder } from 'typeorm';
import type { Call } from '../../../pipeline/call';
import { refused } from '../../../pipeline/events';
import type { DataGuardError } from '../../../support/data-guard.error';
import { isObject } from '../../../typeorm/entities/properties';
import { Saving } from '../../../typeorm/entities/saving';
import { override } from '../../../typeorm/hooks';
import type { Source } from '../../../typeorm/source';
import { lockConflict } from './versions';

export type WriteBuilder = UpdateQueryBuilder<ObjectLiteral>;

/** The ids by which TypeORM updates a row whose object it does not save, as when it joins a collection. */
export const identifiers = new WeakMap<object, ObjectLiteral>();

function versionColumnOf({ expressionMap }: WriteBuilder, call: Call): EntityMetadata['versionColumn'] {
  const { mainAlias } = expressionMap;
  const isOn = call.settings.optimisticLock && !call.rules.unguarded && mainAlias?.hasMetadata;
  return isOn ? mainAlias.metadata.versionColumn : undefined;
}

export type Write = () => Promise<{ affected?: number }>;

/** `save()` ignores how many rows it changed, and would report a write that never happened as done. */
export function failingIfUnchanged(write: Write, call: Call, refusal: () => DataGuardError): Write {
  return () => write().then((result) => (result.affected === 0 ? refused(call, refusal()) : result));
}

/** Applies the lock to a write that is part of a save. Undefined if it tests no version. */
export function locked(source: Source, builder: WriteBuilder, call: Call, write: Write): Write | undefined {
  const column = versionColumnOf(builder, call);
  const versions = column && Saving.of(call)?.versions;
  if (!column || !versions) return undefined;
  const { queryType, whereEntities, valuesSet, callListeners, mainAlias } = builder.expressionMap;
  const metadata = mainAlias?.metadata as EntityMetadata;
  const rows: ObjectLiteral[] = [valuesSet ?? []].flat();
  if (queryType === 'insert')
    return rows.some((row) => versions.wasLoaded(metadata, row)) ? refused(call, lockConflict(metadata)) : undefined;
  const name = builder.escape(column.databaseName);
  // Only the upkeep of a tree's paths leaves the listeners on. It is no one's edit, and no object would see the raise.
  if (callListeners) return void (queryType === 'update' && column.setEntityValue(rows[0], () => name));
  const id = whereEntities.at(0) ?? identifiers.get(builder);
  if (!id || queryType === 'delete') return undefined;
  const expected = versions.update(metadata, id, rows.length > 0 ? column.getEntityValue(rows[0]) : undefined);
  if (expected === undefined || queryType !== 'update') return undefined;
  const version: unknown = source.dataSource.driver.preparePersistentValue(expected, column);
  builder.andWhere(`${name} = :data_guard_version`, { data_guard_version: version });
  return () =>
    versions.inOrder(
      metadata,
      id,
      failingIfUnchanged(write, call, () => lockConflict(metadata)),
    );
}

const UPDATE_BRANCH = /^.*( DO UPDATE SET | ON DUPLICATE KEY UPDATE )/s;

export function extendLock(source: Source, prototype: object): void {
  override<WriteBuilder>(prototype, 'where', (builder, proceed, [condition]) => {
    if (isObject(condition) && Saving.of(source.call())) identifiers.set(builder, condition);
    return proceed();
  });

  // TypeORM raises the version in update() and not in upsert(), which a stale save would then overwrite.
  override<WriteBuilder>(prototype, 'createInsertExpression', (builder, proceed) => {
    const sql = proceed() as string;
    const { onUpdate, mainAlias } = builder.expressionMap;
    const column = onUpdate && versionColumnOf(builder, source.call());
    const head = column && UPDATE_BRANCH.exec(sql)?.[0];
    if (!column || !head) return sql;
    const name = builder.escape(column.databaseName);
    const isAliased = sql.includes(` AS "${builder.alias}"(`);
    const table = builder.escape(isAliased ? builder.alias : (mainAlias?.metadata.tableName ?? ''));
    const [rest, stored] = [sql.slice(head.length), `${table}.${name}`];
    const given = [`EXCLUDED.${name}`, `VALUES(${name})`].find((value) => rest.includes(`${name} = ${value}`));
    if (!given) return `${head}${name} = ${stored} + 1, ${rest}`;
    // An entity that was loaded brings the version that the row has, or an older one.
    const higher = `CASE WHEN ${given} > ${stored} THEN ${given} ELSE ${stored} + 1 END`;
    return head + rest.replace(`${name} = ${given}`, () => `${name} = ${higher}`);
  });
}
