import { isDeepStrictEqual } from 'node:util';
import type { DataSource } from 'typeorm';
import type { Table } from '../../../catalog/table';
import type { Settings } from '../../../options/schema';
import type { Warning } from '../../../pipeline/events';
import type { Runtime } from '../../../pipeline/runtime';
import { DataGuardError } from '../../../support/data-guard.error';
import { StartUp } from '../../../typeorm/pre-attach/runners';
import type { Source } from '../../../typeorm/source';
import { allFilters, filtersOn } from '../../row-filter/in-force';
import { ownerColumnsIn } from '../../row-filter/isolation-columns';
import type { RowFilter } from '../../row-filter/row-filter';
import { buildReport, type TableReport } from '../report';
import { refuseUnprotected, setupWarningsOf } from '../setup';
import { describeMissing, describeMisspelt, type Fit, fitsOf } from '../spelling';

/** The tables in which TypeORM keeps its migrations, its views and its cache. */
function ownTablesOf({ options, metadataTableName }: DataSource): string[] {
  const cache = typeof options.cache === 'object' ? options.cache.tableName : undefined;
  const names = [options.migrationsTableName ?? 'migrations', metadataTableName, cache ?? 'query-result-cache'];
  return names.map((name) => name.toLowerCase());
}

function tablesOf({ dataSource, catalog }: Source): Table[] {
  const own = ownTablesOf(dataSource);
  return catalog.tables().filter(({ name }) => !own.includes(name.toLowerCase()));
}

/** Stops on an isolation column that is only misspelt, and warns of one that is missing. */
function checkSpelling(sources: readonly Source[], settings: Settings, warnsOfNoTables = false): void {
  const surveyed = sources.filter(({ catalog }) => catalog.wasSurveyed);
  // One that is being read may have the column, and will be checked when it has been.
  if (sources.some((source) => source.dataSource.isInitialized && !surveyed.includes(source))) return;
  const fits = surveyed.flatMap((source): Fit[] => {
    const call = source.surveyCall(settings);
    const tables = ownerColumnsIn(call).length > 0 ? tablesOf(source) : [];
    if (tables.length === 0 && !warnsOfNoTables) return [];
    return source.catalog.asLastRead.consult((known) => fitsOf(source.name, tables, known, call));
  });
  const isFound = ({ option }: Fit): boolean => fits.some((each) => each.option === option && each.isFound);
  const fatal = fits.find((fit) => fit.misspelt.length > 0 && !isFound(fit));
  if (fatal) throw new DataGuardError('INVALID_OPTION', describeMisspelt(fatal));
  for (const fit of fits) {
    const warning =
      fit.misspelt.length > 0 ? describeMisspelt(fit) : !fit.isFound && !fit.hasOthers && describeMissing(fit);
    if (warning) sources[0].runtime.log.warnOnce(warning);
  }
}

function checkFilters(source: Source, settings: Settings, areAll: boolean): void {
  const [call, tables] = [source.surveyCall(settings), source.catalog.wasSurveyed ? source.catalog.tables() : []];
  const filters = filtersOn(call);
  const mistake = source.catalog.asLastRead.consult((catalog) =>
    filters.map(({ mistakeIn }) => mistakeIn?.(tables, { call, catalog, filters }, areAll)).find(Boolean),
  );
  if (mistake) throw new DataGuardError('INVALID_OPTION', mistake);
}

/** Outside Nest nothing tells when the last table is made, so a database that has any is taken to have all. */
const seemsComplete = (source: Source): boolean =>
  !source.runtime.keep(StartUp).isOn && source.catalog.wasSurveyed && tablesOf(source).length > 0;

/** For `configure()`, which must not switch to a column that is misspelt. */
export function checkChange(sources: readonly Source[], runtime: Runtime, next: Settings): void {
  const isChanged = ({ name, column, mistakeIn }: RowFilter): unknown =>
    (column ?? mistakeIn) && !isDeepStrictEqual(next[name], runtime.intended[name]);
  if (!allFilters(runtime).some(isChanged)) return;
  checkSpelling(sources, next);
  for (const source of sources) checkFilters(source, next, seemsComplete(source));
}

export function warningsOf(source: Source): Warning[] {
  const { name, catalog } = source;
  if (!catalog.wasSurveyed) return [];
  return catalog.asLastRead.consult((known) => setupWarningsOf(name, tablesOf(source), known, source.surveyCall()));
}

export function reportStepsOf(source: Source): Generator<void, TableReport> {
  const { name, catalog } = source;
  return catalog.asLastRead.consult((known) => buildReport(name, catalog.tables(), known, source.surveyCall()));
}

/**
 * Whether the options fit the tables. It runs several times during a start, and says each thing once. `isLast` says
 * that the application has made all the tables that it will.
 */
export function checkTables(source: Source, isLast = false): void {
  const { name, catalog, runtime } = source;
  checkSpelling([...source.siblings], runtime.intended, isLast);
  checkFilters(source, runtime.intended, (isLast && catalog.wasSurveyed) || seemsComplete(source));
  if (runtime.intended.strict && catalog.wasSurveyed)
    catalog.asLastRead.consult((known) => refuseUnprotected(name, tablesOf(source), known, source.surveyCall()));
  for (const { kind, message, tables } of warningsOf(source))
    runtime.log.warnOnce(message, tables.length > 0 ? `${name} ${kind}` : message);
}
