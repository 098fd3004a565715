import type { EntityMetadata } from 'typeorm';
import { currentContext } from '../../../context/frames';
import { Editor } from '../../../sql/edits';
import { render } from '../../../sql/render';
import type { Script } from '../../../sql/structure';
import { only, textOf } from '../../../sql/token';
import { wrap } from '../../../support/wrap';
import { entityOf, readBuiltSql, type WriteBuilder } from '../../../typeorm/builders/internals';
import type { Source } from '../../../typeorm/source';

/** Edits an upsert's update branch. It goes by tokens, so that it works on a text of which some part is not understood. */
function raised(script: Script, builder: WriteBuilder, { tableName }: EntityMetadata, name: string): string {
  const { tokens } = script;
  const keysAt = (from: number, to: number): string =>
    tokens
      .slice(from, to)
      .map(({ key }) => key)
      .join(' ');
  const first = tokens.findLastIndex(
    (_token, at) => at > 3 && ['DO UPDATE SET', 'DUPLICATE KEY UPDATE'].includes(keysAt(at - 3, at)),
  );
  if (first < 0) return script.sql;
  const isAliased = tokens[tokens.findIndex(({ key }) => key === '(') - 2].key === 'AS';
  const stored = `${builder.escape(isAliased ? builder.alias : tableName)}.${name}`;
  const isGiven = (at: number): boolean =>
    at >= first && textOf(script, only(at)) === name && ['= EXCLUDED .', '= VALUES ('].includes(keysAt(at + 1, at + 4));
  const assigned = tokens.findIndex((_token, at) => isGiven(at));
  const editor = new Editor<never>(script);
  if (assigned < 0) editor.open(first, `${name} = ${stored} + 1, `);
  else {
    const value = { from: assigned + 2, to: assigned + (tokens[assigned + 2].key === 'VALUES' ? 6 : 5) };
    const given = textOf(script, value);
    // An entity that was loaded brings the version that the row has, or an older one.
    editor.replace(value, `CASE WHEN ${given} > ${stored} THEN ${given} ELSE ${stored} + 1 END`);
  }
  return render(script, editor.edits).sql;
}

/** TypeORM raises the version in `update()` and not in `upsert()`, which a stale save would then overwrite. */
export function raiseOnUpsert(source: Source, prototype: object): void {
  wrap<WriteBuilder>(prototype, 'createInsertExpression', (builder, proceed) => {
    const sql = proceed() as string;
    const metadata = builder.expressionMap.onUpdate && entityOf(builder);
    if (!metadata?.versionColumn || !source.runtime.settings.optimisticLock || currentContext().rules.unguarded)
      return sql;
    const script = readBuiltSql(sql, builder.getParameters(), source.catalog.session.dialect);
    return raised(script, builder, metadata, builder.escape(metadata.versionColumn.databaseName));
  });
}
