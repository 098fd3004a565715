import { execFileSync } from 'node:child_process';
import { missing, skipped } from './surroundings';

const ONLY_IN_ALL = 'npm run test:all adds the generated tests, and runs each suite on every embedded database';

const listed = (lines) => lines.map((line) => `  - ${line}\n`).join('');

export default function setup({ config: { mode } }) {
  if (process.env.TEST_REQUIRE_SERVERS && missing().length > 0)
    throw new Error(`TEST_REQUIRE_SERVERS allows nothing to be skipped, but:\n${listed(missing())}`);
  const leftOut = [...skipped(), ...(mode === 'quick' ? [ONLY_IN_ALL] : [])];
  // Tests that start processes of their own, or compile samples, use the built package. An up-to-date build is kept.
  const build = ['node_modules/typescript/bin/tsc', '--build', 'tsconfig.build.json', 'sample-app', '--noCheck'];
  execFileSync(process.execPath, build, { stdio: 'inherit' });
  return () => {
    if (leftOut.length > 0) console.log(`Skipped (see docs/contributing/testing.md):\n${listed(leftOut)}`);
  };
}
