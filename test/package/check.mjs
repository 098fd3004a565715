// Installs the package into applications outside the checkout, as its users would.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { copyFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { nest, oldestPeers, specsOf } from './peers.mjs';
import { inScratchFolder, project, run } from './scratch.mjs';

const EXPECTED = JSON.stringify([{ id: 2, tenantId: 2 }]);
const OPTIONAL = ['ioredis', 'mysql2', '@nestjs/swagger'];

const stack = (version, typeorm) => ({ ...nest(version, 'common', 'core', 'platform-express', 'typeorm'), typeorm });
const CURRENT_TOOLS = { typescript: '~6.0', '@types/node': '20' };
const MODERN = { module: 'nodenext', target: 'es2023' };
/** As `nest new` wrote it up to Nest 10. It ignores a package's `exports`. */
const CLASSIC = { module: 'commonjs', target: 'es2021' };

/** `has` is what the application has installed already; `through`, what a framework of its brings. */
const APPS = {
  'nest-12': { has: { ...stack('12', '1'), ...CURRENT_TOOLS }, compiler: MODERN, types: ['commonjs', 'module'] },
  'nest-12-from-git': { has: { ...stack('12', '1'), ...CURRENT_TOOLS }, compiler: MODERN, fromGit: true },
  'nest-11-with-jest': {
    has: { ...stack('11', '0.3'), ...CURRENT_TOOLS, 'nestjs-cls': '5', jest: '30' },
    compiler: MODERN,
  },
  // As Vendure does. Nothing at the root holds Nest at 11, so npm stops if a peer of ours leads it to 12.
  'nest-11-inside-a-framework': {
    has: CURRENT_TOOLS,
    through: { ...stack('11', '0.3'), '@nestjs/graphql': '~13.1.0', graphql: '16' },
    compiler: MODERN,
  },
  'nest-10-with-swagger': {
    has: { ...stack('10', '0.3.20'), '@nestjs/swagger': '7', typescript: '~5.1', '@types/node': '20.3' },
    compiler: CLASSIC,
  },
  'oldest-peers': {
    has: {
      ...nest(oldestPeers['@nestjs/core'], 'platform-express'),
      ...oldestPeers,
      typescript: '~4.7',
      '@types/node': '18.11',
    },
    compiler: CLASSIC,
  },
};

const writeJson = (path, value) => writeFileSync(path, JSON.stringify(value));
/** These flags only quieten npm. None changes what it resolves. */
const install = (folder, ...specs) =>
  run(folder, 'npm', 'install', '--no-audit', '--no-fund', '--loglevel=error', ...specs);

function packed(folder, into) {
  return join(into, run(folder, 'npm', 'pack', '--silent', '--pack-destination', into).trim().split('\n').at(-1));
}

function framework(scratch, dependencies) {
  const folder = join(scratch, 'framework');
  mkdirSync(folder);
  writeJson(join(folder, 'package.json'), { name: 'framework', version: '1.0.0', dependencies });
  return packed(folder, scratch);
}

function createApp(folder, { has, through, compiler }, scratch) {
  const decorators = { experimentalDecorators: true, emitDecoratorMetadata: true };
  mkdirSync(folder);
  writeJson(join(folder, 'package.json'), { private: true });
  writeJson(join(folder, 'tsconfig.json'), {
    compilerOptions: { ...compiler, ...decorators, strict: true, skipLibCheck: true, types: ['node'] },
  });
  copyFileSync(join(import.meta.dirname, 'consumer/app.ts'), join(folder, 'app.ts'));
  install(folder, 'sql.js@1', ...specsOf(has), ...(through ? [framework(scratch, through)] : []));
}

const versionsOf = (folder, name) => JSON.parse(run(folder, 'npm', 'query', `#${name}`)).map(({ version }) => version);

/** The package must bring no optional peer, and neither replace nor double what the application has. */
function addPackage(folder, source) {
  const shared = () =>
    ['@nestjs/common', '@nestjs/core', 'typeorm', ...OPTIONAL].map((name) => versionsOf(folder, name));
  const before = shared();
  install(folder, source);
  assert.deepEqual(shared(), before);
  run(folder, 'npm', 'ls', '--all');
}

/** `skipLibCheck` hides a declaration that the application's compiler cannot read, and makes its types `any`. */
function checkDeclarations(folder) {
  const args = ['tsc', '--noEmit', '--skipLibCheck', 'false', '--pretty', 'false', '--listFiles'];
  const { stdout } = spawnSync('npx', args, { cwd: folder, encoding: 'utf8' });
  assert.match(stdout, /nestjs-data-guard\/dist\/index\.d\.ts$/m);
  assert.doesNotMatch(stdout, /nestjs-data-guard\/.*: error|node_modules\/zod\//);
}

function checkIsolation(folder, type) {
  const script =
    "import('./app.js').then((app) => app.visibleNotes()).then((notes) => console.log(JSON.stringify(notes)))";
  run(folder, 'npm', 'pkg', 'set', `type=${type}`);
  run(folder, 'npx', 'tsc');
  assert.equal(run(folder, process.execPath, '-e', script).trim(), EXPECTED);
}

function checkUnderJest(folder) {
  writeFileSync(
    join(folder, 'app.test.js'),
    `test('isolates', async () => expect(await require('./app.js').visibleNotes()).toEqual(${EXPECTED}), 60_000);`,
  );
  run(folder, 'npx', 'jest');
}

await inScratchFolder((scratch) => {
  const tarball = packed(project, scratch);
  console.log(run(project, 'npx', 'publint', '--strict', tarball), run(project, 'npx', 'attw', tarball));
  for (const [name, app] of Object.entries(APPS)) {
    const folder = join(scratch, name);
    createApp(folder, app, scratch);
    addPackage(folder, app.fromGit ? `git+${pathToFileURL(project)}` : tarball);
    checkDeclarations(folder);
    for (const type of app.types ?? ['commonjs']) checkIsolation(folder, type);
    if (app.has.jest) checkUnderJest(folder);
    console.log(`ok: ${name}`);
  }
});
