import type { CustomPolicy } from 'nestjs-data-guard';

/** A row filter of the application's own: only users who see everything see closed accounts. */
export const activeCustomers: CustomPolicy = {
  name: 'activeCustomers',
  appliesTo: ({ name }) => name === 'customer',
  where: (table) => `${table}.status = ?`,
  values: () => ['active'],
  when: ({ principal }) => !principal?.scopes?.some(({ type }) => type === 'all'),
};
