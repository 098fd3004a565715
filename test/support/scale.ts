import { inject } from 'vitest';

/** `vitest --mode long` runs the generated tests and the load tests at full size. */
export const isLong = inject('isLong');
export const seed = Number(process.env.TEST_SEED ?? 1);
