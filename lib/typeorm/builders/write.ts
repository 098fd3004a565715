import type { EntityMetadata, ObjectLiteral, UpdateQueryBuilder } from 'typeorm';
import { configuredColumn } from '../../catalog/table';
import { within } from '../../context/frames';
import type { Rules } from '../../context/rules';
import { refused } from '../../engine/outcomes';
import { stackFor } from '../../engine/sender';
import { withTable } from '../../guards/data-scope/aliased-table';
import type { Call } from '../../pipeline/call';
import { DataGuardError } from '../../support/data-guard.error';
import { override } from '../hooks';
import { lockConflict, SaveState } from '../save-state';
import type { Source } from '../source';

type WriteBuilder = UpdateQueryBuilder<ObjectLiteral>;

/** Adds the version that the entity claims to the UPDATE's condition, if it claims one. */
function addVersionTest(
  source: Source,
  builder: WriteBuilder,
  metadata: EntityMetadata,
  { rules, settings }: Call,
): boolean {
  const { queryType, whereEntities } = builder.expressionMap;
  const column = metadata.versionColumn;
  if (!column || !settings.optimisticLock || queryType !== 'update' || whereEntities.length !== 1) return false;
  const claimed = SaveState.of(rules)?.claimOf(metadata, whereEntities[0]);
  if (claimed === undefined) return false;
  const version: unknown = source.dataSource.driver.preparePersistentValue(claimed, column);
  builder.andWhere(`${builder.escape(column.databaseName)} = :data_guard_version`, { data_guard_version: version });
  return true;
}

function mayBeReadOnly(source: Source, metadata: EntityMetadata, { settings: { env } }: Call): boolean {
  if (env?.writeShared !== false) return false;
  return source.catalog.named(metadata.tableName).some((table) => configuredColumn(table, env.column));
}

/** `save()` ignores how many rows it changed, and would report a write that never happened as done. */
function refusalIfUnchanged(source: Source, builder: WriteBuilder, call: Call): (() => DataGuardError) | undefined {
  const { mainAlias, queryType } = builder.expressionMap;
  const isPartOfSave = call.rules.save && call.rules.origin === 'persistence' && !call.rules.unguarded;
  if (!isPartOfSave || queryType === 'insert' || !mainAlias?.hasMetadata || builder.expressionMap.callListeners)
    return undefined;
  const { metadata } = mainAlias;
  if (addVersionTest(source, builder, metadata, call)) return () => lockConflict(metadata);
  if (!mayBeReadOnly(source, metadata, call)) return undefined;
  return () =>
    new DataGuardError(
      'ROW_NOT_WRITABLE',
      `A row of "${metadata.tableName}" was not changed: it is shared, and env.writeShared is off. Change it from a deployment that may.`,
    );
}

/** TypeORM leaves the builder's alias out of a write, where a scope for that alias would then not find its table. */
function scopeFor({ expressionMap }: WriteBuilder, { dataScope }: Rules): Rules['dataScope'] {
  const alias = dataScope?.alias?.toLowerCase();
  const aliased = alias
    ? expressionMap.aliases.find(({ name, hasMetadata }) => hasMetadata && name.toLowerCase() === alias)
    : undefined;
  return dataScope && aliased ? withTable(dataScope, aliased.metadata.name) : dataScope;
}

export function extendWrite(source: Source, prototype: object): void {
  override<WriteBuilder>(prototype, 'execute', (builder, proceed) => {
    const call = source.call();
    const { rules, settings } = call;
    const { queryType, onUpdate } = builder.expressionMap;
    const builtWrite: Rules['builtWrite'] = queryType !== 'insert' ? 'change' : onUpdate ? 'upsert' : 'insert';
    const now = rules.origin === 'persistence' ? rules.now : settings.audit && new Date();
    const refusal = refusalIfUnchanged(source, builder, call);
    const writing = within(
      { builtWrite, now, dataScope: scopeFor(builder, rules), stack: stackFor(rules, settings) },
      proceed,
    ) as Promise<{
      affected?: number;
    }>;
    return refusal ? writing.then((result) => (result.affected === 0 ? refused(call, refusal()) : result)) : writing;
  });
}
