import { type ColumnFamily, emptyTable, type Index, type Table, type TableName } from '../../catalog/table';
import { type Dialect, POSTGRES } from '../../sql/dialect';
import { exactPath, fold } from '../../sql/names';
import type { Ask, CatalogReader } from './catalog-reader';

/** The result comes as text, which no custom type parser touches. */
async function askJson<T>(ask: Ask, expression: string, parameters?: unknown[]): Promise<T> {
  const [{ json }] = await ask<{ json: string }>(`SELECT to_json(${expression})::text AS json`, parameters);
  return JSON.parse(json) as T;
}

const IS_OURS = "n.nspname <> 'information_schema' AND n.nspname !~ '^pg_'";
const KINDS = "('r', 'p', 'v', 'm', 'f', 'S')";

/** Such a transaction reads the catalog as it was when it began, though its statements use the tables as they are. */
const HAS_OLD_SNAPSHOT = "current_setting('transaction_isolation') IN ('repeatable read', 'serializable')";

const PAGE = 5000;
const LIST = `ARRAY(
  SELECT json_build_array(c.oid, n.nspname, c.relname)
  FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
  WHERE c.oid > $1::oid AND c.relkind IN ${KINDS} AND ${IS_OURS} ORDER BY c.oid LIMIT ${PAGE})`;

/** to_regclass() resolves a name as a statement would, whatever the snapshot. */
const RESOLVE = `ARRAY(
  SELECT COALESCE(
    CASE WHEN ${HAS_OLD_SNAPSHOT} AND has_schema_privilege(n.oid, 'USAGE')
      THEN to_regclass(format('%I.%I', n.nspname, w.name))::oid END,
    (SELECT c.oid FROM pg_catalog.pg_class c WHERE c.relname = w.name AND c.relnamespace = n.oid))
  FROM unnest($1::name[], $2::name[]) WITH ORDINALITY w (schema, name, place)
  LEFT JOIN pg_catalog.pg_namespace n ON n.nspname = w.schema AND ${IS_OURS} ORDER BY w.place)`;

/** The ids of all tables that inherit from `c`, or that it inherits from. */
const relatives = (from: string, to: string): string => `ARRAY(
  WITH RECURSIVE found (id) AS (
    SELECT c.oid
    UNION SELECT unnest(ARRAY(SELECT h.${to} FROM pg_catalog.pg_inherits h WHERE h.${from} = found.id)) FROM found)
  SELECT id FROM found WHERE id <> c.oid)`;

/** The schema and name of those tables `o` among the ids that meet the condition. */
const namesOf = (ids: string, condition = 'true'): string => `ARRAY(
  SELECT json_build_array(n.nspname, o.relname)
  FROM pg_catalog.pg_class o JOIN pg_catalog.pg_namespace n ON n.oid = o.relnamespace
  WHERE o.oid = ANY (${ids}) AND o.relkind IN ${KINDS} AND o.relkind <> 'S' AND ${IS_OURS} AND ${condition}
  ORDER BY o.oid)`;

const ADDS_COLUMNS = `CASE WHEN o.relispartition THEN false ELSE EXISTS (
  SELECT FROM pg_catalog.pg_attribute a
  WHERE a.attrelid = o.oid AND a.attnum > 0 AND NOT a.attisdropped AND a.attname <> ALL (f.columns)) END`;

/** These two functions go by the server's cache and not by the snapshot. The first tells a missing column from 14 on. */
const LATEST_COLUMNS = `ARRAY(
  SELECT (pg_identify_object_as_address('pg_catalog.pg_class'::regclass, c.oid, number)).object_names[3]
  FROM generate_series(1, 1600) number
  WHERE has_column_privilege(c.oid, number::int2, 'SELECT') IS NOT NULL)`;

/** A type has its schema, as the statement that names it may run under another search path. */
const COLUMNS = `ARRAY(
  SELECT json_build_array(
    a.attname,
    CASE WHEN t.typnamespace = 'pg_catalog'::regnamespace THEN format_type(t.oid, -1)
      ELSE format('%s.%I', t.typnamespace::regnamespace, t.typname) END,
    t.typcategory, 'uuid'::regtype::oid IN (t.oid, t.typbasetype), NOT a.attnotnull, a.atttypmod)
  FROM pg_catalog.pg_attribute a JOIN pg_catalog.pg_type t ON t.oid = a.atttypid
  WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum)`;

const INDEXES = `ARRAY(
  SELECT json_build_object('name', i.indexrelid::text, 'unique', i.indisunique, 'primary', i.indisprimary,
    'columns', ARRAY(
      SELECT COALESCE(
        (SELECT a.attname FROM pg_catalog.pg_attribute a WHERE a.attrelid = c.oid AND a.attnum = i.indkey[place]), '')
      FROM unnest(ARRAY(SELECT generate_series(0, i.indnkeyatts - 1))) place ORDER BY place))
  FROM pg_catalog.pg_index i WHERE i.indrelid = c.oid ORDER BY i.indexrelid)`;

const VIEW_SOURCES = `ARRAY(
  SELECT d.refobjid FROM pg_catalog.pg_rewrite r JOIN pg_catalog.pg_depend d
    ON d.classid = 'pg_catalog.pg_rewrite'::regclass AND d.objid = r.oid AND d.refclassid = 'pg_catalog.pg_class'::regclass
  WHERE r.ev_class = c.oid AND r.ev_type = '1' AND d.refobjid <> c.oid)`;

/** By the triggers that carry a key out: pg_constraint has no index on the table that is referenced. */
const CASCADES = `ARRAY(
  SELECT t.tgconstrrelid FROM pg_catalog.pg_trigger t
  WHERE t.tgrelid = ANY (c.oid || f.descendants)
    AND t.tgisinternal AND t.tgfoid::regproc::text ~ 'RI_FKey_(cascade|setnull|setdefault)_')`;

/** One statement, so that all of it is from one moment. Each part is found through an index. */
const DESCRIBE = `ARRAY(
  SELECT (
    SELECT json_build_object(
      'kind', c.relkind,
      'columns', ${COLUMNS},
      'latestColumns', CASE WHEN ${HAS_OLD_SNAPSHOT} AND current_setting('server_version_num')::int >= 140000
        THEN ${LATEST_COLUMNS} END,
      'indexes', ${INDEXES},
      'hasTriggers',
        EXISTS (SELECT FROM pg_catalog.pg_trigger t WHERE t.tgrelid = ANY (c.oid || f.descendants) AND NOT t.tgisinternal)
        OR EXISTS (SELECT FROM pg_catalog.pg_rewrite r WHERE r.ev_class = ANY (c.oid || f.descendants) AND r.ev_type <> '1'),
      'sources', ${namesOf(VIEW_SOURCES)},
      'children', ${namesOf('f.descendants', ADDS_COLUMNS)},
      'parts', ${namesOf('f.descendants', `NOT ${ADDS_COLUMNS}`)},
      'ancestors', ${namesOf(relatives('inhrelid', 'inhparent'))},
      'cascadesTo', ${namesOf(CASCADES)})
    FROM pg_catalog.pg_class c, LATERAL (
      SELECT ${relatives('inhparent', 'inhrelid')} AS descendants,
        ARRAY(SELECT a.attname FROM pg_catalog.pg_attribute a WHERE a.attrelid = c.oid) AS columns
      OFFSET 0) f
    WHERE c.oid = w.id AND c.relkind IN ${KINDS})
  FROM unnest((SELECT $1::oid[])) WITH ORDINALITY w (id, place) ORDER BY w.place)`;

type Named = [schema: string, name: string];

interface Described {
  kind: string;
  columns: [name: string, type: string, category: string, isUuid: boolean, nullable: boolean, modifier: number][];
  latestColumns: string[] | null;
  indexes: Index[];
  hasTriggers: boolean;
  sources: Named[];
  children: Named[];
  parts: Named[];
  ancestors: Named[];
  cascadesTo: Named[];
}

const FAMILIES: Readonly<Record<string, ColumnFamily>> = { N: 'integer', S: 'text', E: 'enum', D: 'time' };

function tableOf(name: TableName, described: Described): Table {
  const { kind, sources, children } = described;
  const columns = described.columns.map(([name, type, category, isUuid, nullable, modifier]) => {
    const family = isUuid ? 'uuid' : (FAMILIES[category] ?? 'other');
    const precision = family === 'time' && modifier >= 0 ? modifier : undefined;
    return { name, type, family, nullable, precision, positional: true };
  });
  return {
    ...emptyTable(name, kind === 'v' || kind === 'm'),
    isSequence: kind === 'S',
    columns,
    hiddenColumns: described.latestColumns?.filter((latest) => !columns.some((column) => column.name === latest)) ?? [],
    indexes: described.indexes,
    mayHaveTriggers: described.hasTriggers,
    shows: [...sources, ...children].map((named) => exactPath(...named)),
    parts: described.parts.map(([schema, name]) => ({ schema, name })),
    ancestors: described.ancestors.map(([, name]) => name),
    cascadesTo: described.cascadesTo.map((named) => exactPath(...named)),
  };
}

const WITH_ESCAPES: Dialect = { ...POSTGRES, backslashEscapes: true };
/** With the functions that are written without brackets, and so look like tables in FROM. */
const SYSTEM_NAME =
  /^pg_|^(current_(date|time|timestamp|user|role|catalog|schema)|localtime(stamp)?|(session_|system_)?user)$/;

export const postgresCatalog: CatalogReader = {
  isSystem: (schema, name) =>
    schema === undefined ? SYSTEM_NAME.test(name) : schema === 'information_schema' || schema.startsWith('pg_'),

  async session(ask) {
    const [searchPath, standardStrings] = await askJson<[string[], string]>(
      ask,
      "json_build_array(current_schemas(false), current_setting('standard_conforming_strings'))",
    );
    return { dialect: standardStrings === 'on' ? POSTGRES : WITH_ESCAPES, searchPath };
  },

  async list(ask) {
    const names: TableName[] = [];
    for (let after = '0'; ;) {
      const page = await askJson<[id: string, ...Named][]>(ask, LIST, [after]);
      for (const [, schema, name] of page) names.push({ schema, name });
      if (page.length < PAGE) return names;
      after = page[PAGE - 1][0];
    }
  },

  async describe(ask, names) {
    const lists = [names.map(({ schema }) => schema), names.map(({ name }) => name)];
    const ids = await askJson<(string | null)[]>(ask, RESOLVE, lists);
    const existing = names.filter((_name, at) => ids[at] !== null);
    if (existing.length === 0) return [];
    const described = await askJson<(Described | null)[]>(ask, DESCRIBE, [ids.filter((id) => id !== null)]);
    return described.flatMap((each, at) => (each ? tableOf(existing[at], each) : []));
  },

  async isUnlisted(ask, path, { tableCase }) {
    if (path.length > 1) return false;
    return askJson(ask, "to_regclass(format('pg_temp.%I', $1::text)) IS NOT NULL", [fold(path[0], tableCase)]);
  },
};
