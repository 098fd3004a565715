import type { CatalogContents } from '../../catalog/catalog';
import type { ColumnFamily } from '../../catalog/table';
import { POSTGRES } from '../../sql/dialect';
import { emptyTable } from './catalog-builder';
import type { Ask } from './driver';

/** One statement, so that all of it is from one moment, and as text, which no custom type parser touches. */
const CATALOG = `
SELECT json_build_object(
  'searchPath', current_schemas(false),
  'standardStrings', current_setting('standard_conforming_strings') = 'on',
  'tables', (
    SELECT json_agg(json_build_object(
      'id', c.oid, 'schema', n.nspname, 'name', c.relname, 'isView', c.relkind IN ('v', 'm'),
      'hasTriggers', EXISTS (SELECT FROM pg_trigger t WHERE t.tgrelid = c.oid AND NOT t.tgisinternal)
        OR EXISTS (SELECT FROM pg_rewrite r WHERE r.ev_class = c.oid AND r.ev_type <> '1'),
      'columns', (
        SELECT json_agg(json_build_array(
          a.attname, format_type(a.atttypid, -1), t.typcategory, 'uuid'::regtype::oid IN (t.oid, t.typbasetype),
          NOT a.attnotnull, a.atttypmod) ORDER BY a.attnum)
        FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
        WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped),
      'indexes', (
        SELECT json_agg(json_build_object('name', i.indexrelid::text, 'unique', i.indisunique, 'primary', i.indisprimary,
          'columns', (
            SELECT json_agg(COALESCE(a.attname, '') ORDER BY k.place)
            FROM unnest(i.indkey::int2[]) WITH ORDINALITY k (number, place)
            LEFT JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = k.number
            WHERE k.place <= i.indnkeyatts)) ORDER BY i.indexrelid)
        FROM pg_index i WHERE i.indrelid = c.oid),
      'shows', ARRAY(
        SELECT d.refobjid FROM pg_rewrite r
        JOIN pg_depend d ON d.classid = 'pg_rewrite'::regclass AND d.objid = r.oid AND d.refclassid = 'pg_class'::regclass
        WHERE r.ev_class = c.oid AND r.ev_type = '1' AND d.refobjid <> c.oid
        UNION SELECT h.inhrelid FROM pg_inherits h WHERE h.inhparent = c.oid ORDER BY 1),
      'cascadesFrom', ARRAY(
        SELECT f.confrelid FROM pg_constraint f
        WHERE f.conrelid = c.oid AND f.contype = 'f' AND (f.confdeltype IN ('c', 'n', 'd') OR f.confupdtype IN ('c', 'n', 'd'))
        ORDER BY 1)
    ) ORDER BY c.oid)
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND n.nspname <> 'information_schema' AND n.nspname !~ '^pg_')
)::text AS catalog`;

interface Described {
  searchPath: string[];
  standardStrings: boolean;
  tables:
    | {
        id: string;
        schema: string;
        name: string;
        isView: boolean;
        hasTriggers: boolean;
        columns:
          [name: string, type: string, category: string, isUuid: boolean, nullable: boolean, modifier: number][] | null;
        indexes: { name: string; unique: boolean; primary: boolean; columns: string[] }[] | null;
        shows: string[];
        cascadesFrom: string[];
      }[]
    | null;
}

const FAMILIES: Readonly<Record<string, ColumnFamily>> = { N: 'integer', S: 'text', E: 'enum', D: 'time' };

export async function readPostgresCatalog(ask: Ask): Promise<CatalogContents> {
  const [{ catalog }] = await ask<{ catalog: string }>(CATALOG);
  const { searchPath, standardStrings, tables: found } = JSON.parse(catalog) as Described;
  const described = found ?? [];
  const byId = new Map(described.map(({ id, schema, name, isView }) => [id, emptyTable(schema, name, isView)]));
  for (const { id, hasTriggers, columns, indexes, shows, cascadesFrom } of described) {
    const table = byId.get(id);
    if (!table) continue;
    table.hasTriggers = hasTriggers;
    table.indexes.push(...(indexes ?? []));
    table.shows.push(...shows.flatMap((other) => byId.get(other) ?? []));
    for (const parent of cascadesFrom) byId.get(parent)?.cascadesTo.push(table);
    for (const [name, type, category, isUuid, nullable, modifier] of columns ?? []) {
      const family = isUuid ? 'uuid' : (FAMILIES[category] ?? 'other');
      const precision = family === 'time' && modifier >= 0 ? modifier : undefined;
      table.columns.push({ name, type, family, nullable, precision, positional: true });
    }
  }
  return {
    dialect: standardStrings ? POSTGRES : { ...POSTGRES, backslashEscapes: true },
    searchPath,
    tables: [...byId.values()],
    isSystem: (schema, name) =>
      schema === undefined ? name.startsWith('pg_') : schema === 'information_schema' || schema.startsWith('pg_'),
  };
}
