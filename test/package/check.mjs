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

function newApp(name, { type, source, nest, more }) {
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
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ name, private: true, type }));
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
  run(folder, 'npx', 'tsc');
  return folder;
}

function checkIsolation(name, options) {
  const script =
    "import('./app.js').then((app) => app.visibleNotes()).then((notes) => console.log(JSON.stringify(notes)))";
  assert.equal(
    run(newApp(name, { nest: 12, more: ['typeorm@1'], ...options }), process.execPath, '-e', script).trim(),
    EXPECTED,
  );
  console.log(`ok: ${name}`);
}

try {
  const tarball = join(
    scratch,
    run(project, 'npm', 'pack', '--silent', '--pack-destination', scratch).trim().split('\n').at(-1),
  );
  console.log(run(project, 'npx', 'publint', '--strict', tarball), run(project, 'npx', 'attw', tarball));
  checkIsolation('commonjs-from-tarball', { type: 'commonjs', source: tarball });
  checkIsolation('esm-from-tarball', { type: 'module', source: tarball });
  checkIsolation('esm-from-git', { type: 'module', source: `git+${pathToFileURL(project)}` });

  const jestApp = newApp('jest-on-nest-11', {
    type: 'commonjs',
    source: tarball,
    nest: 11,
    more: ['typeorm@0.3', 'jest'],
  });
  writeFileSync(
    join(jestApp, 'app.test.js'),
    `test('isolates', async () => expect(await require('./app.js').visibleNotes()).toEqual(${EXPECTED}), 60_000);`,
  );
  run(jestApp, 'npx', 'jest');
  console.log('ok: jest-on-nest-11');
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
