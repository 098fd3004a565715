// Runs `npm run test:all` in a copy of the checkout, on the oldest or the newest of what the package supports.
import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { chownSync, mkdirSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { nest, oldestPeers, specsOf } from './peers.mjs';
import { inScratchFolder, project, run } from './scratch.mjs';

const OLDEST = {
  ...oldestPeers,
  // What only the tests use, in versions that run on those.
  ...nest(oldestPeers['@nestjs/core'], 'platform-express', 'platform-fastify', 'testing'),
  ...nest('9.3.2', 'microservices', 'websockets', 'platform-ws'),
  ...nest('10.2.1', 'graphql', 'apollo'),
  '@nestjs/swagger': '6.0.0',
  '@nestjs/bullmq': '10.0.0',
  '@nestjs/schedule': '3.0.0',
  '@nestjs/config': '3.0.0',
  '@nestjs-cls/transactional': '2.0.3',
  '@nestjs-cls/transactional-adapter-typeorm': '1.1.0',
  'apollo-server-core': '3.13.0',
  'apollo-server-express': '3.13.0',
  'nestjs-paginate': '8.6.3',
};

// The rest of the lock file is current already, but these need a newer Node than the oldest that is supported.
const NEWEST = { 'nestjs-cls': '7.0.2', 'better-sqlite3': '13.2.0' };
const NEWEST_PROGRAMS = ['nodejs=24', 'postgresql=18'];

function install(copy, versions) {
  // The tests' helpers ask for peers of their own time. That the package's peers agree is for check.mjs to show.
  const flags = ['--save-dev', '--save-exact', '--legacy-peer-deps', '--ignore-scripts', '--no-audit', '--no-fund'];
  run(copy, 'npm', 'pkg', 'delete', 'overrides');
  run(copy, 'npm', 'install', ...flags, '--loglevel=error', ...specsOf(versions));
  for (const [name, version] of Object.entries(versions))
    assert.equal(JSON.parse(readFileSync(join(copy, 'node_modules', name, 'package.json'))).version, version, name);
  console.log(specsOf(versions).join(' '));
}

/** MySQL has the same driver as MariaDB, so other versions of the peers are not tried on it too. */
function test(copy, env) {
  const servers = ['postgres', 'mariadb'].filter((name) => env[`TEST_${name.toUpperCase()}_URL`]);
  const TEST_DATABASES = ['sqljs', 'better-sqlite3', 'pglite', ...servers].join();
  execFileSync('npm', ['run', 'test:all'], { cwd: copy, stdio: 'inherit', env: { TEST_DATABASES, ...env } });
}

/** Runs `work` with the URL of a new server. PostgreSQL does not run as root. */
function withPostgres(programs, data, work) {
  const user = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {};
  const control = (program, ...args) =>
    execFileSync(join(programs, program), ['-D', data, ...args], { ...user, cwd: data, stdio: 'pipe' });
  // Below the ports that the system hands to the tests' own servers.
  const port = randomInt(20_000, 30_000);
  mkdirSync(data);
  if (user.uid) chownSync(data, user.uid, user.gid);
  control('initdb', '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync');
  control('pg_ctl', 'start', '-l', join(data, 'log'), '-o', `-p ${port} -h 127.0.0.1 -k ${data} -F`);
  try {
    work(`postgres://postgres@127.0.0.1:${port}/postgres`);
  } finally {
    control('pg_ctl', 'stop', '-m', 'immediate');
  }
}

function testOldest(copy) {
  install(copy, OLDEST);
  test(copy, process.env);
}

/** Gives the folder of the programs. */
function installPrograms(prefix, specs) {
  assert(
    !spawnSync('micromamba', ['--version']).error,
    `micromamba must be on the PATH, to install ${specs.join(' and ')}.`,
  );
  run(
    project,
    'micromamba',
    'create',
    '--yes',
    '--quiet',
    '--prefix',
    prefix,
    '--override-channels',
    '--channel',
    'conda-forge',
    ...specs,
  );
  return join(prefix, 'bin');
}

function testNewest(copy, scratch) {
  const programs = installPrograms(join(scratch, 'programs'), NEWEST_PROGRAMS);
  install(copy, NEWEST);
  const env = { ...process.env, PATH: [programs, process.env.PATH].join(delimiter) };
  const seen = execFileSync('npm', ['exec', '-c', 'node --version && postgres --version'], { cwd: copy, env });
  assert.match(String(seen), /^v24\..*\npostgres \(PostgreSQL\) 18\./);
  console.log(String(seen));
  withPostgres(programs, join(scratch, 'data'), (url) => test(copy, { ...env, TEST_POSTGRES_URL: url }));
}

const testSet = { oldest: testOldest, newest: testNewest }[process.argv[2]];
assert(testSet, 'Name a set of versions: oldest or newest.');
await inScratchFolder((scratch) => {
  // Built here, against the lock file's types, as a release is.
  run(project, 'npm', 'run', 'build');
  const copy = join(scratch, 'checkout');
  run(project, 'cp', '-a', '.', copy);
  testSet(copy, scratch);
});
