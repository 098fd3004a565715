import { inject } from 'vitest';

/** `vitest --mode long` runs the generated tests and the load tests at full size. */
export const isLong = inject('isLong');
/** `npm test` runs each suite on one embedded database. */
export const isQuick = inject('isQuick');
export const seed = Number(process.env.TEST_SEED ?? 1);
