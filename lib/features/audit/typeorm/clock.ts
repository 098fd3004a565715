import { log } from '../../../support/log';
import { untraced } from '../../../support/tracing';
import type { Source } from '../../../typeorm/source';
import { zonelessTimesOf } from '../audit.filter';

/** No two time zones are closer than 15 minutes. */
const TOLERANCE_MINUTES = 10;
const checked = new WeakSet<Source>();

/** Warns if the times that audit binds would not agree with those that a column's default writes. */
export async function warnOfClock(source: Source): Promise<void> {
  const { driver, catalog, runtime, name } = source;
  if (
    runtime.intended.audit?.clock !== 'process' ||
    !driver.minutesAhead ||
    !catalog.wasSurveyed ||
    checked.has(source)
  )
    return;
  const call = source.surveyCall();
  const [column] = catalog.asLastRead.consult((known) =>
    catalog.tables().flatMap((table) => zonelessTimesOf(table, known, call)),
  );
  if (column === undefined) return;
  checked.add(source);
  const question = { sql: driver.minutesAhead, parameters: [driver.timeParameter(new Date())] };
  const { records } = await source.withChannel((channel) => untraced(() => channel.probe(question, undefined)));
  const minutes = Number(Object.values(records[0] as object)[0]);
  if (Math.abs(minutes) < TOLERANCE_MINUTES) return;
  const hours = Math.round(Math.abs(minutes) / 15) / 4;
  log(
    'warn',
    `In data source "${name}", the times that audit writes to columns without a time zone, such as ${column}, are ` +
      `${hours} hours ${minutes > 0 ? 'ahead of' : 'behind'} those of the database's own defaults. Give the process ` +
      "and the database one time zone, or set audit.clock to 'database'.",
  );
}
