import { columnOfTables, spellings } from '../../options/field';
import { section } from '../../options/schema';
import type { PolicyFeature } from '../row-filter/row-filter';
import { errors } from './tenant.api';
import { tenantFilter } from './tenant.filter';

const options = { tenant: section('off', { column: spellings('tenant_id'), columns: columnOfTables() }) };

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

export const tenant: PolicyFeature = { options, errors, policy: (settings) => settings.tenant && tenantFilter };
