import type { TableName } from '../../catalog/table';
import { type Dialect, POSTGRES } from '../../sql/dialect';
import { fold } from '../../sql/names';
import type { Ask, CatalogReader } from './catalog-reader';
import { type Described, isSystemSchema, tableOf } from './postgres.description';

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

/** No limit, but the planner expects a tenth of the rows. Its cost would otherwise start the JIT, which takes 50 ms. */
const FEW = 'LIMIT (SELECT NULL::int)';

/**
 * The rest looks rows up one by one, and only where a flag of pg_class says that there are any. A join or `= ANY` would
 * leave it to the planner, which scans a whole catalog for each table while the statistics are older than the tables.
 */
const each = (ids: string, value: string): string => `ARRAY(
  SELECT (SELECT ${value} FROM pg_catalog.pg_class o WHERE o.oid = id)
  FROM (SELECT id FROM unnest(${ids}) id ORDER BY id ${FEW}) ids)`;

const NAME = 'json_build_array(o.relnamespace::regnamespace, o.relname, o.relkind)';

const closure = (step: string): string => `ARRAY(
  WITH RECURSIVE found (id) AS (SELECT c.oid UNION SELECT unnest(${step}) FROM found) SELECT id FROM found)`;

const WITH_ANCESTORS = closure('ARRAY(SELECT h.inhparent FROM pg_catalog.pg_inherits h WHERE h.inhrelid = found.id)');

const WITH_DESCENDANTS = closure(`CASE WHEN (SELECT o.relhassubclass FROM pg_catalog.pg_class o WHERE o.oid = found.id)
  THEN ARRAY(SELECT h.inhrelid FROM pg_catalog.pg_inherits h WHERE h.inhparent = found.id) END`);

/** Cascades are found by the triggers that carry them out: pg_constraint has no index on the referenced table. */
const CASCADES = `ARRAY(
  SELECT t.tgconstrrelid FROM pg_catalog.pg_trigger t
  WHERE t.tgrelid = o.oid AND t.tgisinternal AND t.tgfoid::regproc::text ~ 'RI_FKey_(cascade|setnull|setdefault)_')`;

const keyColumns = (table: string, numbers: string): string => `ARRAY(
  SELECT a.attname FROM pg_catalog.pg_attribute a WHERE a.attrelid = k.${table} AND array_position(k.${numbers}, a.attnum) > 0
  ORDER BY array_position(k.${numbers}, a.attnum))`;

/** The server copies a key to each partition on either side. Those copies are not local. */
const KEYS = `to_json(ARRAY(
  SELECT json_build_array(
    ${keyColumns('conrelid', 'conkey')},
    (SELECT ${NAME} FROM pg_catalog.pg_class o WHERE o.oid = k.confrelid),
    ${keyColumns('confrelid', 'confkey')},
    k.condeferrable, conperiod,
    CASE WHEN k.confupdtype IN ('n', 'd') THEN true
      WHEN k.confdeltype IN ('n', 'd') THEN to_jsonb(k) ->> 'confdelsetcols' IS NULL ELSE false END)
  FROM pg_catalog.pg_constraint k WHERE k.conrelid = o.oid AND k.contype = 'f' AND k.conislocal ORDER BY k.conname))`;

/** See `Member`. */
const MEMBER = `json_build_array(
  ${NAME},
  o.oid = c.oid,
  CASE WHEN o.oid <> c.oid AND NOT o.relispartition THEN ARRAY(
    SELECT a.attname FROM pg_catalog.pg_attribute a WHERE a.attrelid = o.oid AND a.attnum > 0 AND NOT a.attisdropped) END,
  o.relhastriggers AND (SELECT bool_or(NOT t.tgisinternal) FROM pg_catalog.pg_trigger t WHERE t.tgrelid = o.oid)
    OR o.relhasrules AND (SELECT bool_or(r.ev_type <> '1') FROM pg_catalog.pg_rewrite r WHERE r.ev_class = o.oid),
  CASE WHEN o.relhastriggers THEN ${each(CASCADES, NAME)} END,
  NOT o.relispartition AND (SELECT count(*) FROM pg_catalog.pg_inherits h WHERE h.inhrelid = o.oid) > 1,
  ${KEYS})`;

/** These two functions go by the server's cache and not by the snapshot. The first tells a missing column from 14 on. */
const LATEST_COLUMNS = `ARRAY(
  SELECT (pg_identify_object_as_address('pg_catalog.pg_class'::regclass, c.oid, number)).object_names[3]
  FROM generate_series(1, 1600) number
  WHERE has_column_privilege(c.oid, number::int2, 'SELECT') IS NOT NULL)`;

/** Where an older catalog lacks one of these columns, its bare name falls through to here. */
const OLDER = `(SELECT ''::"char" AS attgenerated, true AS collisdeterministic, false AS conperiod) older`;

/** Given a table, pg_get_expr() waits for a lock on it. Only a generated column's SQL names columns, and so needs one. */
const DEFINITION = `(
  SELECT pg_get_expr(d.adbin, CASE WHEN attgenerated = '' THEN 0::oid ELSE d.adrelid END)
  FROM pg_catalog.pg_attrdef d WHERE d.adrelid = a.attrelid AND d.adnum = a.attnum)`;

/** With its schema, as the statement that names it may run under another search path. */
const typeName = (type: string): string => `CASE WHEN ${type}.typnamespace = 'pg_catalog'::regnamespace
  THEN format_type(${type}.oid, -1) ELSE format('%s.%I', ${type}.typnamespace::regnamespace, ${type}.typname) END`;

/** What a domain is made of, through any others: the type, and the same with its length. */
const BASE_TYPE = `(
  WITH RECURSIVE base (id, modifier) AS (
    SELECT t.typbasetype, t.typtypmod
    UNION ALL SELECT (SELECT b.typbasetype FROM pg_catalog.pg_type b WHERE b.oid = id),
      GREATEST(modifier, (SELECT b.typtypmod FROM pg_catalog.pg_type b WHERE b.oid = id)) FROM base WHERE id <> 0)
  SELECT (SELECT json_build_array(${typeName('b')}, format_type(id, modifier)) FROM pg_catalog.pg_type b WHERE b.oid = id)
  FROM base WHERE (SELECT b.typtype <> 'd' FROM pg_catalog.pg_type b WHERE b.oid = id) LIMIT 1)`;

const COLLATION = `(
  SELECT json_build_array(l.oid, format('%s.%I', l.collnamespace::regnamespace, l.collname), collisdeterministic)
  FROM pg_catalog.pg_collation l WHERE l.oid = a.attcollation)`;

const COLUMNS = `ARRAY(
  SELECT (
    SELECT json_build_array(
      a.attname,
      ${typeName('t')},
      t.typcategory, 'uuid'::regtype::oid IN (t.oid, t.typbasetype), NOT a.attnotnull, a.atttypmod, a.attnum,
      CASE WHEN a.atttypmod >= 0 THEN format_type(t.oid, a.atttypmod) END, a.attidentity, attgenerated <> '',
      CASE WHEN a.atthasdef THEN ${DEFINITION} ELSE t.typdefault END,
      CASE WHEN t.typtype = 'd' THEN ${BASE_TYPE} END,
      CASE WHEN a.attcollation <> 0 THEN ${COLLATION} END)
    FROM pg_catalog.pg_type t WHERE t.oid = a.atttypid)
  FROM pg_catalog.pg_attribute a WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum)`;

/** pg_get_indexdef() would wait for these tables, and hold up the description of all the others. */
const LOCKED = `ARRAY(
  SELECT l.relation FROM pg_catalog.pg_locks l
  WHERE l.locktype = 'relation' AND l.mode = 'AccessExclusiveLock' AND l.pid IS DISTINCT FROM pg_backend_pid())`;

const operatorName = (id: string): string => `(SELECT p.oprname FROM pg_catalog.pg_operator p WHERE p.oid = ${id})`;

const METHOD = `(SELECT m.amname FROM pg_catalog.pg_am m
  WHERE m.oid = (SELECT o.relam FROM pg_catalog.pg_class o WHERE o.oid = i.indexrelid))`;

const OPERATORS = `ARRAY(
  SELECT to_json(ARRAY(
    SELECT DISTINCT ${operatorName('m.amopopr')} FROM pg_catalog.pg_amop m
    WHERE m.amopfamily = (SELECT s.opcfamily FROM pg_catalog.pg_opclass s WHERE s.oid = id) ORDER BY 1))
  FROM unnest(i.indclass::oid[]) id)`;

const EXCLUSION = `(
  SELECT ARRAY(SELECT ${operatorName('id')} FROM unnest(k.conexclop) id) FROM pg_catalog.pg_constraint k
  WHERE k.conrelid = c.oid AND k.conindid = i.indexrelid AND k.conexclop IS NOT NULL)`;

const INDEXES = `ARRAY(
  SELECT json_build_array(i.indexrelid, i.indisunique, i.indisprimary, (i.indkey::int2[])[0:i.indnkeyatts - 1],
    i.indimmediate, i.indcollation::oid[], i.indclass::oid[], i.indisvalid, i.indpred IS NOT NULL,
    CASE WHEN i.indexprs IS NULL AND i.indpred IS NULL THEN NULL
      WHEN c.oid <> ALL (${LOCKED}) THEN pg_get_indexdef(i.indexrelid, 0, true) END,
    CASE WHEN ${METHOD} <> 'btree' THEN ${OPERATORS} END,
    CASE WHEN i.indisexclusion THEN ${EXCLUSION} END)
  FROM pg_catalog.pg_index i WHERE i.indrelid = c.oid ORDER BY i.indexrelid)`;

const VIEW_SOURCES = `ARRAY(
  SELECT DISTINCT d.refobjid FROM pg_catalog.pg_depend d
  WHERE d.classid = 'pg_catalog.pg_rewrite'::regclass AND d.refclassid = 'pg_catalog.pg_class'::regclass
    AND d.objid = (SELECT r.oid FROM pg_catalog.pg_rewrite r WHERE r.ev_class = c.oid AND r.ev_type = '1')
    AND d.refobjid <> c.oid)`;

/** No dependency on a whole row is recorded. The stored query has one as the column 0. */
const VIEW_COLUMNS = `(
  SELECT ARRAY(
    SELECT DISTINCT (SELECT a.attname FROM pg_catalog.pg_attribute a WHERE a.attrelid = d.refobjid AND a.attnum = d.refobjsubid)
    FROM pg_catalog.pg_depend d
    WHERE d.classid = 'pg_catalog.pg_rewrite'::regclass AND d.refclassid = 'pg_catalog.pg_class'::regclass
      AND d.objid = r.oid AND d.refobjsubid > 0)
  FROM pg_catalog.pg_rewrite r WHERE r.ev_class = c.oid AND r.ev_type = '1' AND strpos(r.ev_action::text, ':varattno 0 ') = 0)`;

/** No dependency on a built-in function is recorded. */
const VIEW_CALLS_ROUTINE = `EXISTS (
  SELECT FROM pg_catalog.pg_depend d
  WHERE d.classid = 'pg_catalog.pg_rewrite'::regclass AND d.refclassid = 'pg_catalog.pg_proc'::regclass
    AND d.objid = (SELECT r.oid FROM pg_catalog.pg_rewrite r WHERE r.ev_class = c.oid AND r.ev_type = '1'))`;

/** One statement, so that all of it is from one moment. The planner is not shown the list's length: see `FEW`. */
const DESCRIBE = `ARRAY(
  SELECT (
    SELECT json_build_object(
      'kind', c.relkind,
      'isPartition', c.relispartition,
      'isLockable', c.relkind IN ('r', 'p')
        AND has_table_privilege(c.oid, 'SELECT') AND has_any_column_privilege(c.oid, 'UPDATE'),
      'columns', ${COLUMNS},
      'latestColumns', CASE WHEN ${HAS_OLD_SNAPSHOT} AND current_setting('server_version_num')::int >= 140000
        THEN ${LATEST_COLUMNS} END,
      'indexes', ${INDEXES},
      'sources', CASE WHEN c.relhasrules THEN ${each(VIEW_SOURCES, NAME)} END,
      'columnsRead', CASE WHEN c.relhasrules THEN ${VIEW_COLUMNS} END,
      'callsRoutine', CASE WHEN c.relhasrules THEN ${VIEW_CALLS_ROUTINE} END,
      'ancestors', ${each(`array_remove(${WITH_ANCESTORS}, c.oid)`, `json_build_array(${NAME}, ${KEYS})`)},
      'family', ${each(WITH_DESCENDANTS, MEMBER)})
    FROM pg_catalog.pg_class c WHERE c.oid = w.id AND c.relkind IN ${KINDS})
  FROM (SELECT id FROM unnest((SELECT $1::oid[])) WITH ORDINALITY given (id, place) ORDER BY place ${FEW}) w,
    ${OLDER})`;

const WITH_ESCAPES: Dialect = { ...POSTGRES, backslashEscapes: true };
/** Functions that are written without brackets, and so look like tables in FROM. */
const KEYWORD = /^(current_(date|time|timestamp|user|role|catalog|schema)|localtime(stamp)?|(session_|system_)?user)$/;

export const postgresCatalog: CatalogReader = {
  isSystem: (schema, name, isQuoted) =>
    schema === undefined ? name.startsWith('pg_') || (!isQuoted && KEYWORD.test(name)) : isSystemSchema(schema),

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
      const page = await askJson<[id: string, schema: string, name: string][]>(ask, LIST, [after]);
      for (const [, schema, name] of page) names.push({ schema, name });
      if (page.length < PAGE) return names;
      after = page[PAGE - 1][0];
    }
  },

  async describe(ask, names, dialect) {
    const lists = [names.map(({ schema }) => schema), names.map(({ name }) => name)];
    const ids = await askJson<(string | null)[]>(ask, RESOLVE, lists);
    const existing = names.filter((_name, at) => ids[at] !== null);
    if (existing.length === 0) return [];
    const described = await askJson<(Described | null)[]>(ask, DESCRIBE, [ids.filter((id) => id !== null)]);
    return described.flatMap((each, at) => (each ? tableOf(existing[at], each, dialect) : []));
  },

  async isUnlisted(ask, path, { tableCase }) {
    if (path.length > 1) return false;
    return askJson(ask, "to_regclass(format('pg_temp.%I', $1::text)) IS NOT NULL", [fold(path[0], tableCase)]);
  },
};
