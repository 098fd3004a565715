import type { DataProblem } from '../features/check/check.api';
import { describeReport, warningOf } from '../features/report/report-text';
import type { DataGuardReport } from '../features/report/report.api';

/** JSON has neither bytes nor big integers. */
const plain = (value: unknown): unknown =>
  value instanceof Uint8Array ? Buffer.from(value).toString('hex') : typeof value === 'bigint' ? `${value}` : value;

const withPlainKeys = (problem: DataProblem): DataProblem => ({
  ...problem,
  sampleKeys: problem.sampleKeys.map((key) =>
    Object.fromEntries(Object.entries(key).map(([name, value]) => [name, plain(value)])),
  ),
});

const SHOWN_KEYS = 3;

export function printProblems(found: readonly DataProblem[], isJson: boolean): void {
  const problems = found.map(withPlainKeys);
  if (isJson) return console.log(JSON.stringify(problems, undefined, 2));
  if (problems.length === 0) return console.log('No problems.');
  const samplesOf = ({ sampleKeys }: DataProblem): string =>
    sampleKeys
      .slice(0, SHOWN_KEYS)
      .map((key) => Object.values(key).join('/'))
      .join(', ');
  console.table(
    problems.map((each) => ({
      table: each.table,
      problem: each.code,
      rows: each.count,
      'first keys': samplesOf(each),
    })),
  );
  for (const { table, code, sql } of problems) console.log(`\n-- ${code} in ${JSON.stringify(table)}\n${sql};`);
}

export function printReports(reports: readonly DataGuardReport[], isJson: boolean): void {
  if (isJson) return console.log(JSON.stringify(reports, undefined, 2));
  for (const report of reports) console.log([describeReport(report), warningOf(report) ?? []].flat().join('\n'));
}
