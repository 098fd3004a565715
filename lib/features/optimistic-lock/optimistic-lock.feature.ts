import { section } from '../../options/schema';
import type { Feature } from '../../pipeline/feature';
import { errors } from './optimistic-lock.api';
import { lockHooks } from './typeorm/lock';

const options = { optimisticLock: section('on', {}) };

declare module '../../options/schema' {
  interface Options extends Readonly<typeof options> {}
}

export const optimisticLock: Feature = { options, errors, observed: { option: 'optimisticLock' }, typeorm: lockHooks };
