import { columnOfTables, spellings } from '../../../options/field';
import { section } from '../../../options/schema';
import type { PolicyFeature } from '../rows/policy';
import { errors } from './tenant.api';
import { tenantPolicy } from './tenant.policy';

const options = { tenant: section('off', { column: spellings('tenant_id'), columns: columnOfTables() }) };

declare module '../../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

export const tenant: PolicyFeature = { options, errors, policy: (settings) => settings.tenant && tenantPolicy };
