import type { Feature } from '../../pipeline/feature';
import { maskingFilter } from './masking.filter';
import { options } from './masking.options';
import { maskingHooks } from './typeorm/hooks';

export const masking: Feature = {
  options,
  rulesFor: { principal: { unmasked: undefined } },
  rowFilter: maskingFilter,
  typeorm: maskingHooks,
};
