import { isOneOf, type Table } from '../../../catalog/table';
import { describeTarget, type TableTarget } from '../../../context/table-target';
import { callback, codeOnly, hasMethods, TABLES } from '../../../options/field';
import { checkedOptions } from '../../../options/layer';
import { isListed } from '../../../pipeline/call';
import { DataGuardError } from '../../../support/data-guard.error';
import type { Source } from '../../../typeorm/source';
import type { FilterInput } from '../../row-filter/row-filter';
import { tenantFilter } from '../../tenant/tenant.filter';
import type { CheckOptions, DataProblem } from '../check.api';
import { Conditions } from '../conditions';
import { queriesOf } from '../queries';
import { readAll } from './aborting';

const FIELDS = {
  tables: TABLES,
  onProgress: callback(),
  signal: codeOnly('an AbortSignal', (value) => hasMethods(value, 'addEventListener', 'throwIfAborted'), undefined),
};

interface Subject {
  readonly source: Source;
  readonly table: Table;
  readonly input: FilterInput;
  readonly conditions: Conditions;
}

const isNamedBy = ({ table, input }: Omit<Subject, 'conditions'>, targets: readonly TableTarget[]): boolean =>
  isListed(table, targets, input.call, input.catalog);

/** The rules are those that are asked for, observed or not, with tenants isolated in any case. */
function subjectsOf(source: Source, targets: readonly TableTarget[] | undefined): Subject[] {
  const call = source.surveyCall(source.runtime.intendedWith({ tenant: true }));
  return source.catalog.asLastRead.consult((catalog) => {
    const input = { call, catalog, filters: [tenantFilter] };
    const conditions = new Conditions(input);
    const isChosen = (table: Table): boolean =>
      !table.isView && (!targets || isNamedBy({ source, table, input }, targets)) && conditions.isIsolated(table);
    const chosen = source.catalog.tables().filter(isChosen);
    // A read of a table has the rows of its partitions.
    return chosen
      .filter(({ ancestors }) => ancestors.length === 0 || !chosen.some((other) => isOneOf(other, ancestors)))
      .map((table) => ({ source, table, input, conditions }))
      .sort((a, b) => (catalog.labelOf(a.table) < catalog.labelOf(b.table) ? -1 : 1));
  });
}

/** A check of nothing would pass. */
function refuseUnchecked(subjects: readonly Subject[], targets: readonly TableTarget[] | undefined): void {
  const stray = targets?.find((target) => !subjects.some((subject) => isNamedBy(subject, [target])));
  if (stray === undefined && subjects.length > 0) return;
  throw new DataGuardError(
    'INVALID_OPTION',
    `guard.check() finds no table ${stray === undefined ? '' : `"${describeTarget(stray)}" `}that is isolated by tenant. ` +
      'Check the names, tenant.column, and foreignKeys.inherit for a table without the column.',
  );
}

async function problemsOf(subject: Subject, signal: AbortSignal | undefined): Promise<DataProblem[]> {
  const { source, table, input, conditions } = subject;
  const problems: DataProblem[] = [];
  for (const { code, counting, sampling, listing } of queriesOf(table, conditions, input)) {
    const [counted] = await readAll(source, counting, signal);
    const count = Number(counted.found);
    if (count === 0) continue;
    const sampleKeys = sampling === undefined ? [] : await readAll(source, sampling, signal);
    const named = source.siblings.size > 1 && { dataSource: source.name };
    problems.push({ code, table: input.catalog.labelOf(table), count, sampleKeys, sql: listing, ...named });
  }
  return problems;
}

export async function checkData(all: readonly Source[], options: CheckOptions): Promise<DataProblem[]> {
  const { tables, signal, onProgress } = checkedOptions('guard.check()', options, FIELDS);
  const sources = all.filter(({ dataSource }) => dataSource.isInitialized);
  if (sources.length === 0)
    throw new DataGuardError('NOT_READY', 'guard.check() needs a data source that is attached and initialised.');
  signal?.throwIfAborted();
  for (const source of sources) await source.reload();
  const subjects = sources.flatMap((source) => subjectsOf(source, tables));
  refuseUnchecked(subjects, tables);
  const problems: DataProblem[] = [];
  for (const [at, subject] of subjects.entries()) {
    problems.push(...(await problemsOf(subject, signal)));
    onProgress?.({ table: subject.input.catalog.labelOf(subject.table), done: at + 1, total: subjects.length });
  }
  return problems;
}
