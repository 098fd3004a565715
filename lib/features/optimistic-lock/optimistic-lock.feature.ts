import { section } from '../../options/schema';
import type { Feature } from '../../pipeline/feature';
import { errors } from './optimistic-lock.api';

const options = { optimisticLock: section('on', {}) };

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

/** Only the ORM knows which version an object was loaded with, so the lock is applied in its builders. */
export const optimisticLock: Feature = { options, errors };
