import { callback } from '../../options/field';
import { section } from '../../options/schema';
import type { Feature } from '../../pipeline/feature';
import type { MaskingConfig } from './masking.api';
import { maskingFilter } from './masking.filter';
import { MASKS_BY_COLUMN } from './masking.options';
import { maskingHooks } from './typeorm/hooks';

const options = {
  masking: section('off', { columns: MASKS_BY_COLUMN, reveal: callback<NonNullable<MaskingConfig['reveal']>>() }),
};

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

export const masking: Feature = {
  options,
  rulesFor: { principal: { unmasked: undefined } },
  rowFilter: maskingFilter,
  typeorm: maskingHooks,
};
