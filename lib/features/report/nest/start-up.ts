import { setImmediate as nextTick } from 'node:timers/promises';
import { log } from '../../../support/log';
import type { Application } from '../../nest-hooks';
import { allFilters } from '../../row-filter/in-force';
import { isLogicalName } from '../../table-names/table-names.feature';
import { describeReport, warningOf } from '../report-text';
import { checkTables, reportStepsOf } from '../typeorm/table-checks';

const SLICE_MS = 10;

/** Runs the steps to their end, and lets the event loop turn whenever they have taken long. */
async function inSlices<T>(steps: Generator<void, T>): Promise<T> {
  for (let start = performance.now(); ;) {
    const step = steps.next();
    if (step.done) return step.value;
    if (performance.now() - start < SLICE_MS) continue;
    await nextTick();
    start = performance.now();
  }
}

/** A misspelt table of tenants would stay open, with all that inherits from it. */
function warnOfUnknownTables({ runtime, sources }: Application): void {
  const exists = (name: string): boolean => isLogicalName(name, runtime) || sources.some((source) => source.has(name));
  for (const { tableOption: option } of allFilters(runtime))
    for (const name of option?.tablesIn(runtime.intended).filter((each) => !exists(each)) ?? [])
      log('warn', `Option ${option?.name} names "${name}", which is no table or entity of a guarded data source.`);
}

export async function reportAtStart(application: Application): Promise<void> {
  const { runtime, sources } = application;
  // Another module's hook may have made tables since the data sources were attached.
  for (const source of sources) checkTables(source, true);
  if (!runtime.settings.report) return;
  const reports = sources.filter(({ catalog }) => catalog.wasSurveyed).map(reportStepsOf);
  const onDemand = application.dataSourcesOnDemand();
  for (const name of onDemand)
    log('warn', `Data source "${name}" is made on demand, and is guarded only if its factory calls guard.attach().`);
  if (reports.length + onDemand.length === 0)
    log('warn', 'No initialised data source is guarded yet. One outside the container needs guard.attach().');
  if (reports.length > 0) warnOfUnknownTables(application);
  for (const steps of reports) {
    const report = await inSlices(steps);
    const warning = warningOf(report);
    log('log', describeReport(report));
    if (warning) log('warn', warning);
  }
}
