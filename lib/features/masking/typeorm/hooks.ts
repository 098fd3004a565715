import type { EntityMetadata } from 'typeorm';
import type { OrmHooks } from '../../../typeorm/hooks';
import type { Source } from '../../../typeorm/source';
import { masksOn } from '../masked.decorator';

const hasMasks = ({ target, allEmbeddeds }: EntityMetadata): boolean =>
  [target, ...allEmbeddeds.map(({ type }) => type)].some((type) => masksOn(type).size > 0);

/** A `@Masked()` that did nothing without an option would be a leak. */
export const maskingHooks = (source: Source): OrmHooks => ({
  check() {
    if (source.dataSource.entityMetadatas.some(hasMasks)) source.runtime.switchOn('masking');
  },
});
