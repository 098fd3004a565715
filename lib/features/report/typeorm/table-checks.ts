import type { DataSource } from 'typeorm';
import type { Table } from '../../../catalog/table';
import type { Settings } from '../../../options/schema';
import type { Call } from '../../../pipeline/call';
import type { Warning } from '../../../pipeline/events';
import { DataGuardError } from '../../../support/data-guard.error';
import { log } from '../../../support/log';
import type { Source } from '../../../typeorm/source';
import { setupWarningsOf } from '../setup';
import { describeMissing, describeMisspelt, type Fit, fitsOf } from '../spelling';
import { refuseUnprotected } from '../strict';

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

/** A call of no one's, for questions about tables. Guards that are observed count as on. */
export function surveyCall(source: Source, settings = source.runtime.intended): Call {
  return { ...source.call({ who: {}, rules: {}, purpose: {} }), settings };
}

/** The checks run several times during a start, and say each thing once. */
class Said extends Set<string> {
  readonly isNew = (subject: string): boolean => !this.has(subject) && Boolean(this.add(subject));
}

/** Stops on an isolation column that is only misspelt, and warns of one that is missing. */
export function checkSpelling(sources: readonly Source[], settings: Settings, warnsOfNoTables = false): void {
  const surveyed = sources.filter(({ catalog }) => catalog.wasSurveyed);
  // One that is being read may have the column, and will be checked when it has been.
  if (sources.some((source) => source.dataSource.isInitialized && !surveyed.includes(source))) return;
  const fits = surveyed.flatMap((source): Fit[] => {
    const tables = (settings.tenant ?? settings.env) ? tablesOf(source) : [];
    if (tables.length === 0 && !warnsOfNoTables) return [];
    return source.catalog.asLastRead.consult((known) =>
      fitsOf(source.name, tables, known, surveyCall(source, settings)),
    );
  });
  const isFound = ({ option }: Fit): boolean => fits.some((each) => each.option === option && each.isFound);
  const fatal = fits.find((fit) => fit.misspelt.length > 0 && !isFound(fit));
  if (fatal) throw new DataGuardError('INVALID_OPTION', describeMisspelt(fatal));
  for (const fit of fits) {
    const warning =
      fit.misspelt.length > 0 ? describeMisspelt(fit) : !fit.isFound && !fit.hasOthers && describeMissing(fit);
    if (warning && sources[0].runtime.keep(Said).isNew(warning)) log('warn', warning);
  }
}

function enforceStrict(source: Source): void {
  const { name, catalog, runtime } = source;
  if (!runtime.intended.strict || !catalog.wasSurveyed) return;
  const isNew = (subject: string): boolean => runtime.keep(Said).isNew(`${name} ${subject}`);
  catalog.asLastRead.consult((known) => refuseUnprotected(name, tablesOf(source), known, surveyCall(source), isNew));
}

export function warningsOf(source: Source): Warning[] {
  const { name: dataSource, catalog, runtime } = source;
  if (!catalog.wasSurveyed) return [];
  const survey = {
    dataSource,
    tables: tablesOf(source),
    call: surveyCall(source),
    ifOn: runtime.intendedWith({ tenant: true, env: true, queryLog: true }),
    schema: runtime.schema,
  };
  return catalog.asLastRead.consult((known) => setupWarningsOf({ ...survey, catalog: known }));
}

/** Whether the options fit the tables. `isLast` says that the application has made all that it will at start-up. */
export function checkTables(source: Source, isLast = false): void {
  checkSpelling([...source.siblings], source.runtime.intended, isLast);
  enforceStrict(source);
  for (const { kind, message, tables } of warningsOf(source))
    if (source.runtime.keep(Said).isNew(tables.length > 0 ? `${source.name} ${kind}` : message)) log('warn', message);
}
