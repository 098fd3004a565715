// Installs the package into new applications outside the checkout, as its users would.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { copyFileSync, existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

const project = join(import.meta.dirname, '../..');
const scratch = mkdtempSync(join(tmpdir(), 'data-guard-package-'));
const EXPECTED = JSON.stringify([{ id: 2, tenantId: 2 }]);

const run = (cwd, command, ...args) =>
  execFileSync(command, args, { cwd, encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] });

function newApp(name, { source, nest, more }) {
  const folder = join(scratch, name);
  mkdirSync(folder);
  const compilerOptions = {
    module: 'nodenext',
    target: 'es2023',
    strict: true,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    skipLibCheck: true,
    types: ['node'],
  };
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ name, private: true }));
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
  copyFileSync(join(import.meta.dirname, 'consumer/app.ts'), join(folder, 'app.ts'));
  const framework = ['common', 'core', 'platform-express', 'typeorm'].map((part) => `@nestjs/${part}@${nest}`);
  run(
    folder,
    'npm',
    'install',
    '--no-audit',
    '--no-fund',
    '--loglevel=error',
    source,
    ...framework,
    'sql.js',
    'typescript@~6.0',
    '@types/node@20',
    ...more,
  );
  for (const peer of ['ioredis', '@nestjs/swagger'])
    assert(!existsSync(join(folder, 'node_modules', peer)), `${peer} should be optional`);
  return folder;
}

function checkIsolation(name, source) {
  const folder = newApp(name, { source, nest: 12, more: ['typeorm@1'] });
  const script =
    "import('./app.js').then((app) => app.visibleNotes()).then((notes) => console.log(JSON.stringify(notes)))";
  for (const type of ['commonjs', 'module']) {
    run(folder, 'npm', 'pkg', 'set', `type=${type}`);
    run(folder, 'npx', 'tsc');
    assert.equal(run(folder, process.execPath, '-e', script).trim(), EXPECTED);
    console.log(`ok: ${name}, as ${type}`);
  }
}

try {
  const tarball = join(
    scratch,
    run(project, 'npm', 'pack', '--silent', '--pack-destination', scratch).trim().split('\n').at(-1),
  );
  console.log(run(project, 'npx', 'publint', '--strict', tarball), run(project, 'npx', 'attw', tarball));
  checkIsolation('from-tarball', tarball);
  checkIsolation('from-git', `git+${pathToFileURL(project)}`);

  const jestApp = newApp('jest-on-nest-11', {
    source: tarball,
    nest: 11,
    more: ['typeorm@0.3', 'jest'],
  });
  writeFileSync(
    join(jestApp, 'app.test.js'),
    `test('isolates', async () => expect(await require('./app.js').visibleNotes()).toEqual(${EXPECTED}), 60_000);`,
  );
  run(jestApp, 'npx', 'tsc');
  run(jestApp, 'npx', 'jest');
  console.log('ok: jest-on-nest-11');
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
