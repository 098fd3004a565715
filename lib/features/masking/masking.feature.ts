import type { EntityMetadata } from 'typeorm';
import type { Feature } from '../../pipeline/feature';
import { masksOn } from './masked.decorator';
import { maskingFilter } from './masking.filter';
import { options } from './masking.options';

const hasMasks = ({ target, allEmbeddeds }: EntityMetadata): boolean =>
  [target, ...allEmbeddeds.map(({ type }) => type)].some((type) => masksOn(type).size > 0);

export const masking: Feature = {
  options,
  rulesFor: { principal: { unmasked: undefined } },
  rowFilter: maskingFilter,

  typeorm: (source) => ({
    check() {
      if (source.dataSource.entityMetadatas.some(hasMasks)) source.runtime.switchOn('masking');
    },
  }),
};
