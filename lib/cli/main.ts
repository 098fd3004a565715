#!/usr/bin/env node
import { Logger } from '@nestjs/common';
import { parseArgs } from 'node:util';
import { DataGuard } from '../data-guard';
import { messageOf } from '../support/log';
import { printProblems, printReports } from './output';
import { loadSetUp } from './typeorm/set-up';

const USAGE = `Usage: nestjs-data-guard <check | report> --data-source <file> [--json] [--table <name> ..]

  check   Lists the stored rows that break the rules of tenant isolation. It only reads.
  report  Lists what is protected, and what is not.

  -d, --data-source  A module that exports a DataSource, as for TypeORM's own commands. The guard's
                     options are its export dataGuardOptions, and the DATA_GUARD_* variables.
  -t, --table        Checks this table alone. It may be repeated.
      --json         Prints JSON.

Exit code: 0 if all is well, 1 if the check has found problems, 2 if it could not be made.`;

const OPTIONS = {
  'data-source': { type: 'string', short: 'd' },
  table: { type: 'string', short: 't', multiple: true },
  json: { type: 'boolean', default: false },
  help: { type: 'boolean', short: 'h' },
} as const;

async function check(guard: DataGuard, tables: string[] | undefined, isJson: boolean): Promise<number> {
  const stopping = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => stopping.abort(new Error(`Stopped by ${name}.`)));
  const problems = await guard.check({
    tables,
    signal: stopping.signal,
    onProgress: ({ table, done, total }) => console.error(`Checked ${table} (${done} of ${total})`),
  });
  printProblems(problems, isJson);
  return problems.length > 0 ? 1 : 0;
}

async function main(): Promise<number> {
  const { values, positionals } = parseArgs({ options: OPTIONS, allowPositionals: true });
  const [command, file] = [positionals.join(' '), values['data-source']];
  if (values.help) return (console.log(USAGE), 0);
  if (!['check', 'report'].includes(command) || file === undefined) throw new Error(USAGE);
  // Nest's own logger would write between the lines of the JSON.
  Logger.overrideLogger({ log: console.error, warn: console.error, error: console.error });
  const { dataSource, options } = await loadSetUp(file);
  const guard = new DataGuard(options);
  try {
    await guard.attach(dataSource);
    if (command === 'check') return await check(guard, values.table, values.json);
    printReports(guard.report(), values.json);
    return 0;
  } finally {
    guard.close();
    await dataSource.destroy();
  }
}

main().then(
  (code) => (process.exitCode = code),
  (error: unknown) => {
    // An error of several addresses has no message of its own.
    console.error(messageOf(error) || error);
    process.exitCode = 2;
  },
);
