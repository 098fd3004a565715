// Installs the package into applications outside the checkout, as its users would.
// With --all it takes every package manager. Further arguments pick the applications whose names contain one of them.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { COMPILERS, configureCompilers, SWC } from './compilers.mjs';
import { MANAGERS, npmInstall } from './managers.mjs';
import { nest, oldestPeers, requiredPeers } from './peers.mjs';
import { checkSampleApp, dependenciesAt, RELEASES, writeSampleApp } from './releases.mjs';
import { inScratchFolder, packed, project, run } from './scratch.mjs';
import { checkSecondCopies } from './second-copies.mjs';

const EXPECTED = JSON.stringify([{ id: 2, tenantId: 2 }]);
const OPTIONAL = ['ioredis', 'mysql2', '@nestjs/swagger'];

const stack = (version, typeorm) => ({ ...nest(version, 'common', 'core', 'platform-express', 'typeorm'), typeorm });
const CURRENT_TOOLS = { typescript: '~6.0', '@types/node': '20' };
const MODERN = { module: 'nodenext', target: 'es2023' };
/** As `nest new` wrote it up to Nest 10. It ignores a package's `exports`. */
const CLASSIC = { module: 'commonjs', target: 'es2021' };

const OWN_PEERS = { 'nestjs-cls': '6', 'prom-client': '15' };
/** What Yarn leaves to the application beside those. */
const OTHER_PEERS = { '@willsoto/nestjs-prometheus': '6', 'reflect-metadata': '0.2', rxjs: '7' };
const STACKS = { 'nest-12': stack('12', '1'), 'nest-11': stack('11', '0.3') };
const EVERY_BUILD = ['commonjs', 'module'].flatMap((type) => Object.keys(COMPILERS).map((by) => ({ type, by })));

/**
 * `has` is what the application has installed already; `through`, what a framework of its brings.
 * Unless it says otherwise, it is installed by npm, and compiled to CommonJS by tsc.
 */
const APPS = {
  'nest-12': {
    has: { ...stack('12', '1'), ...CURRENT_TOOLS },
    compiler: MODERN,
    builds: EVERY_BUILD.filter(({ by }) => by === 'tsc'),
  },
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
  'pnpm-adds-the-peers': {
    manager: 'pnpm-12',
    has: { ...stack('12', '1'), ...CURRENT_TOOLS, 'reflect-metadata': '0.2' },
    compiler: MODERN,
    isExtra: true,
  },
  'second-copies': { through: stack('11', '0.3'), check: checkSecondCopies },
};

for (const manager of Object.keys(MANAGERS)) {
  for (const [name, versions] of Object.entries(STACKS)) {
    const has = { ...versions, ...OWN_PEERS, ...CURRENT_TOOLS, ...SWC, 'reflect-metadata': '0.2' };
    APPS[`${manager}-${name}`] = { manager, has, compiler: MODERN, builds: EVERY_BUILD, isExtra: true };
  }
}
// Nest 12 is ESM. Under Plug'n'Play, Node 20 cannot require() it at all, and Node 22 not from a package's command.
const nodeMajor = parseInt(process.versions.node);
Object.assign(APPS['yarn-4-pnp-nest-12'], {
  builds: EVERY_BUILD.filter(({ type }) => type === 'module' || nodeMajor >= 22),
  lacksCommand: nodeMajor < 24,
});
// Yarn adds no peer, so these fail if the package has come to need one more.
for (const release of RELEASES)
  APPS[`release-${release}`] = { manager: 'yarn-1', release, check: checkRelease, isExtra: true };

/** Of the extra ones, those that run without --all: the strictest layouts, and the oldest promise. */
const ALWAYS = ['pnpm-12-nest-12', 'yarn-4-pnp-nest-11', `release-${RELEASES[0]}`];

const writeJson = (path, value) => writeFileSync(path, JSON.stringify(value));

function changeManifest(folder, change) {
  const path = join(folder, 'package.json');
  const manifest = JSON.parse(readFileSync(path, 'utf8'));
  writeJson(path, { ...manifest, ...change, dependencies: { ...manifest.dependencies, ...change.dependencies } });
}

/** The dependency on a framework that starts the application with its own Nest and TypeORM. */
function frameworkWith(dependencies, app) {
  const folder = `${app}-framework`;
  mkdirSync(folder);
  writeJson(join(folder, 'package.json'), { name: 'framework', version: '1.0.0', dependencies });
  writeFileSync(join(folder, 'index.js'), 'module.exports = (name) => require(name);');
  return { framework: `file:${packed(folder, folder)}` };
}

const versionsOf = (folder, name) => JSON.parse(run(folder, 'npm', 'query', `#${name}`)).map(({ version }) => version);

/** The package must bring no optional peer, and neither replace nor double what the application has. */
function addByNpm(folder, source, has) {
  const names = [
    '@nestjs/common',
    '@nestjs/core',
    'typeorm',
    ...OPTIONAL,
    ...requiredPeers.filter((name) => has[name]),
  ];
  const shared = () => [...new Set(names)].map((name) => versionsOf(folder, name));
  const before = shared();
  npmInstall(folder, source);
  assert.deepEqual(shared(), before);
  run(folder, 'npm', 'ls', '--all');
}

/** Whatever the layout on disk, the application and the package must get the same file of each peer. */
function checkOneCopy(folder, manager, has) {
  const script = `
    const ours = require('node:module').createRequire(require.resolve('nestjs-data-guard'));
    console.log(process.argv.slice(1).filter((name) => require.resolve(name) !== ours.resolve(name)).join());`;
  assert.equal(manager.node(folder, '-e', script, ...requiredPeers.filter((name) => has[name])).trim(), '');
}

/** `skipLibCheck` hides a declaration that the application's compiler cannot read, and makes its types `any`. */
function checkDeclarations(folder) {
  const args = ['tsc', '--noEmit', '--skipLibCheck', 'false', '--pretty', 'false', '--listFiles'];
  const { stdout } = spawnSync('npx', args, { cwd: folder, encoding: 'utf8' });
  assert.match(stdout, /nestjs-data-guard\/dist\/index\.d\.ts$/m);
  assert.doesNotMatch(stdout, /nestjs-data-guard\/.*: error|node_modules\/zod\//);
}

function checkBuild(folder, manager, { type, by }, hasOwnPeers) {
  changeManifest(folder, { type });
  COMPILERS[by](folder, manager, type);
  const isEsm = /^import /m.test(readFileSync(join(folder, 'dist/app.js'), 'utf8'));
  assert.equal(isEsm, type === 'module');
  // A file of the build's own kind, so that Node starts as it would for the application.
  const load = (file) => (isEsm ? `(await import('./${file}.js'))` : `require('./${file}.js')`);
  const calls = [`${load('app')}.visibleNotes()`, ...(hasOwnPeers ? [`${load('own-peers')}.shared()`] : [])];
  const prints = calls.map((call) => `console.log(JSON.stringify(await ${call}));`);
  writeFileSync(join(folder, 'dist/main.js'), `(async () => { ${prints.join(' ')} })();`);
  const [notes, shared] = manager.node(folder, 'dist/main.js').trim().split('\n');
  assert.equal(notes, EXPECTED, `${type} by ${by}`);
  if (hasOwnPeers) assert.deepEqual(JSON.parse(shared), { requestId: true, metrics: true }, `${type} by ${by}`);
}

function checkUnderJest(folder) {
  writeFileSync(
    join(folder, 'app.test.js'),
    `test('isolates', async () => expect(await require('./dist/app.js').visibleNotes()).toEqual(${EXPECTED}), 60_000);`,
  );
  run(folder, 'npx', 'jest');
}

function checkApp({ folder, manager, source, framework }, { has, compiler, builds, fromGit, lacksCommand }) {
  const hasOwnPeers = Object.keys(OWN_PEERS).every((name) => has[name]);
  mkdirSync(join(folder, 'src'));
  for (const file of ['app.ts', ...(hasOwnPeers ? ['own-peers.ts'] : [])])
    copyFileSync(join(import.meta.dirname, 'consumer', file), join(folder, 'src', file));
  configureCompilers(folder, compiler);
  const dependencies = { 'sql.js': '1', ...(manager.addsNoPeers && OTHER_PEERS), ...has, ...framework };
  if (manager.isNpm) {
    changeManifest(folder, { dependencies });
    npmInstall(folder);
    addByNpm(folder, fromGit ? `git+${pathToFileURL(project)}` : source, has);
    checkDeclarations(folder);
  } else {
    changeManifest(folder, { dependencies: { ...dependencies, 'nestjs-data-guard': source } });
    manager.install(folder, dependencies);
  }
  checkOneCopy(folder, manager, dependencies);
  if (!lacksCommand) assert.match(manager.exec(folder, 'nestjs-data-guard', '--help'), /^Usage: /);
  for (const build of builds ?? [{ type: 'commonjs', by: 'tsc' }]) checkBuild(folder, manager, build, hasOwnPeers);
  if (has.jest) checkUnderJest(folder);
}

function checkRelease({ folder, manager, source }, { release }) {
  const dependencies = dependenciesAt(release);
  changeManifest(folder, { dependencies: { ...dependencies, 'nestjs-data-guard': source } });
  writeSampleApp(folder, release);
  manager.install(folder, dependencies);
  return checkSampleApp(folder, manager);
}

const { values, positionals } = parseArgs({ options: { all: { type: 'boolean' } }, allowPositionals: true });
const chosen = Object.entries(APPS).filter(([name, { isExtra }]) =>
  positionals.length > 0
    ? positionals.some((part) => name.includes(part))
    : values.all || !isExtra || ALWAYS.includes(name),
);
assert(chosen.length > 0, `The applications are ${Object.keys(APPS).join(', ')}.`);

await inScratchFolder(async (scratch) => {
  const tarball = packed(project, scratch);
  console.log(run(project, 'npx', 'publint', '--strict', tarball), run(project, 'npx', 'attw', tarball));
  for (const [name, app] of chosen) {
    const [folder, start] = [join(scratch, name), performance.now()];
    mkdirSync(folder);
    writeJson(join(folder, 'package.json'), { private: true });
    const manager = MANAGERS[app.manager ?? 'npm'](scratch);
    const framework = app.through && frameworkWith(app.through, folder);
    try {
      await (app.check ?? checkApp)({ folder, manager, source: `file:${tarball}`, framework }, app);
      console.log(`ok: ${name} (${Math.round((performance.now() - start) / 1000)} s)`);
    } catch (error) {
      console.error(`not ok: ${name}\n${error.stack}\n${error.stdout ?? ''}`);
      process.exitCode = 1;
    }
  }
});
