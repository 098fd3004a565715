import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

/** Files that replace or patch a module, and so cannot share the others' copy of it. */
const PATCHING = ['test/differential/bites.test.ts', 'test/libraries/*.test.ts'];

/** A quick run leaves out generated or huge inputs, the wait for timeouts, the browser, and the compiling of samples. */
const SLOW = [
  'test/differential/*.test.ts',
  'test/features/isolation/rows/mutated.test.ts',
  'test/sql/{growth,limits,repeated-rows}.test.ts',
  'test/features/statements/timeout.test.ts',
  'test/docs/{samples,option-types,readme,recipes}.test.ts',
  'test/sample-app/page.test.ts',
];

export default defineConfig(({ mode }) => {
  const slow = mode === 'quick' ? SLOW : [];
  const project = (test) => ({
    oxc: { decorator: { legacy: true, emitDecoratorMetadata: true } },
    resolve: { alias: { 'nestjs-data-guard': fileURLToPath(new URL('lib/index.ts', import.meta.url)) } },
    test: {
      // A project does not inherit --mode.
      provide: { isLong: mode === 'long', isQuick: mode === 'quick' },
      // In a short run, optimising PGlite's WebAssembly takes more time than it saves.
      execArgv: mode === 'long' ? [] : ['--liftoff-only'],
      setupFiles: 'test/support/setup.ts',
      testTimeout: 120_000,
      hookTimeout: 120_000,
      ...test,
    },
  });
  return {
    test: {
      globalSetup: 'test/support/global-setup.ts',
      // Many quick tests wait for a timer or a socket, which leaves room for a third on two cores.
      maxWorkers: mode === 'quick' ? 3 : 2,
      projects: [
        // A worker keeps its modules from file to file: loading Nest, TypeORM and PGlite costs more than most tests.
        project({ name: 'suite', include: ['test/**/*.test.ts'], exclude: [...PATCHING, ...slow], isolate: false }),
        project({ name: 'patching', include: PATCHING, exclude: slow }),
      ],
    },
  };
});
