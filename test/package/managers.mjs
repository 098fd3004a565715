// The package managers. Each installs what a folder's package.json lists, from the registry that npm is set to.
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import semver from 'semver';
import { project, run } from './scratch.mjs';

const npmSetting = (name) =>
  run(project, 'npm', 'config', 'get', name)
    .trim()
    .replace(/^null$/, '');
const [registry, cafile] = [npmSetting('registry'), npmSetting('cafile')];

/** These flags only quieten npm. None changes what it resolves. */
export const npmInstall = (folder, ...specs) =>
  run(folder, 'npm', 'install', '--no-audit', '--no-fund', '--loglevel=error', ...specs);

/** Installs a manager once, in a folder of its own, since two of them have the same command. */
function programOf(scratch, name, major, entry) {
  const home = join(scratch, 'managers', `${name}-${major}`);
  if (!existsSync(home)) {
    mkdirSync(home, { recursive: true });
    writeFileSync(join(home, 'package.json'), '{}');
    npmInstall(home, '--ignore-scripts', `${name}@${major}`);
  }
  const program = join(home, 'node_modules', name, entry);
  return { cache: join(home, 'cache'), call: (folder, ...args) => run(folder, process.execPath, program, ...args) };
}

const node = (folder, ...args) => run(folder, process.execPath, ...args);
const exec = (folder, command, ...args) => run(folder, join(folder, 'node_modules/.bin', command), ...args);

const pnpm = (major, entry) => (scratch) => {
  const { call, cache } = programOf(scratch, 'pnpm', major, entry);
  const flags = ['--ignore-scripts', '--no-frozen-lockfile', `--registry=${registry}`, `--store-dir=${cache}`];
  return { node, exec, install: (folder) => call(folder, 'install', ...flags) };
};

function yarnClassic(scratch) {
  const { call, cache } = programOf(scratch, 'yarn', 1, 'bin/yarn.js');
  const flags = ['--ignore-scripts', '--non-interactive', '--silent', '--registry', registry, '--cache-folder', cache];
  // Nest 12 has a dependency that asks for Node 22, and this Yarn alone takes that for an error.
  const engines = (has) => (semver.minVersion(has['@nestjs/common']).major >= 12 ? ['--ignore-engines'] : []);
  return {
    node,
    exec,
    addsNoPeers: true,
    install: (folder, has) => call(folder, 'install', ...flags, ...engines(has)),
  };
}

const yarn = (nodeLinker) => (scratch) => {
  const { call, cache } = programOf(scratch, '@yarnpkg/cli-dist', 4, 'bin/yarn.js');
  const settings = {
    nodeLinker,
    npmRegistryServer: registry,
    unsafeHttpWhitelist: [new URL(registry).hostname],
    ...(cafile && { httpsCaFilePath: cafile }),
    globalFolder: cache,
    enableScripts: false,
    enableTelemetry: false,
    enableImmutableInstalls: false,
  };
  return {
    addsNoPeers: true,
    node: (folder, ...args) => call(folder, 'node', ...args),
    exec: (folder, ...args) => call(folder, 'run', ...args),
    install(folder) {
      writeFileSync(join(folder, '.yarnrc.yml'), JSON.stringify(settings));
      call(folder, 'install');
    },
  };
};

/** Each gives `node`, and `exec` for an installed command. All but npm give `install`, for what the application has. */
export const MANAGERS = {
  npm: () => ({ node, exec, isNpm: true }),
  'pnpm-10': pnpm(10, 'bin/pnpm.cjs'),
  'pnpm-12': pnpm(12, 'bin/pnpm.mjs'),
  'yarn-1': yarnClassic,
  'yarn-4': yarn('node-modules'),
  'yarn-4-pnp': yarn('pnp'),
};
