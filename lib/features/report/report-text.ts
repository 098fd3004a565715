import { listed } from '../../support/log';
import type { TableReport } from './report';

export function describeReport(report: TableReport): string {
  const line = (label: string, text: string): string[] => (text ? [`  ${label}: ${text}`] : []);
  return [
    `Data source "${report.dataSource}" is guarded: ${report.guards.join(', ')}`,
    ...line('observed, and NOT enforced', report.observed.join(', ')),
    ...Object.entries(report.policies).flatMap(([name, tables]) =>
      line(name, listed(tables) || (name === 'dataScope' ? '' : 'NO TABLE has its column')),
    ),
    ...line('masked', listed(report.masked)),
    ...line('inherited', listed(report.inherited, '; ')),
    ...line('shared', listed(report.shared)),
    ...line('not isolated', listed(report.unprotected)),
    ...line('refused views', listed(report.refusedViews)),
    ...line('no index starts with the tenant column', listed(report.missingTenantIndex)),
    ...line('no index starts with the owning key', listed(report.missingKeyIndex)),
    ...line('unique keys without the tenant column', listed(report.uniqueKeysWithoutTenant)),
  ].join('\n');
}

export function warningOf({ dataSource, wouldInherit }: TableReport): string | undefined {
  if (wouldInherit.length === 0) return undefined;
  return (
    `In data source "${dataSource}", these tables belong to isolated ones but are not filtered through them: ` +
    `${listed(wouldInherit)}. Set foreignKeys: true, or list them in sharedTables.`
  );
}
