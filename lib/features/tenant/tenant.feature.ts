import { columnOfTables, spellings } from '../../options/field';
import { section } from '../../options/schema';
import type { Feature } from '../../pipeline/feature';
import { sharedRowFields } from './shared-rows';
import { errors } from './tenant.api';
import { tenantFilter } from './tenant.filter';
import { observedSaves } from './typeorm/observed-saves';

const options = {
  tenant: section('off', { column: spellings('tenant_id'), columns: columnOfTables(), ...sharedRowFields }),
};

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

export const tenant: Feature = {
  options,
  errors,
  rulesFor: { principal: { skipTenant: undefined } },
  rowFilter: tenantFilter,
  typeorm: observedSaves,
};
