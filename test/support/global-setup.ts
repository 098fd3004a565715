import { execFileSync } from 'node:child_process';

const SERVERS = ['TEST_POSTGRES_URL', 'TEST_MARIADB_URL', 'TEST_REDIS_URL'];

export default function setup() {
  const missing = SERVERS.filter((name) => !process.env[name]);
  if (process.env.TEST_REQUIRE_SERVERS && missing.length > 0) throw new Error(`Not set: ${missing.join(', ')}`);
  // Tests that start processes of their own load the built package.
  for (const project of ['tsconfig.build.json', 'sample-app']) {
    execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', project, '--noCheck'], {
      stdio: 'inherit',
    });
  }
}
