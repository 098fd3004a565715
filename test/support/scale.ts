/** `vitest --mode long` runs the generated tests and the load tests at full size. */
export const isLong = import.meta.env.MODE === 'long';
export const seed = Number(process.env.TEST_SEED ?? 1);
