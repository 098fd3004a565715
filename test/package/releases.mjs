// What was written against a released version, taken from its commit.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { requiredPeersOf } from './peers.mjs';
import { project, run } from './scratch.mjs';

export const RELEASES = ['887c6de', 'e3ef99e'];

const SAMPLE_APP_USES = ['@nestjs/platform-express', '@nestjs/swagger', '@types/node', 'sql.js', 'typescript'];

const fileAt = (release, path) => run(project, 'git', 'show', `${release}:${path}`);

/** What a package.json had to list then, in the versions of that time. */
export function dependenciesAt(release) {
  const manifest = JSON.parse(fileAt(release, 'package.json'));
  const names = [...requiredPeersOf(manifest), ...SAMPLE_APP_USES];
  return Object.fromEntries(names.map((name) => [name, manifest.devDependencies[name]]));
}

/** Writes the release's sample app, with a file that imports every name that the release exported. */
export function writeSampleApp(folder, release) {
  run(project, 'git', 'archive', '--output', join(folder, 'release.tar'), release, 'sample-app', 'tsconfig.json');
  run(folder, 'tar', '-xf', 'release.tar');
  const lists = fileAt(release, 'lib/index.ts').match(/^export (type )?\{[^}]*\}/gm);
  writeFileSync(
    join(folder, 'sample-app/exports.ts'),
    lists.map((list) => `${list} from 'nestjs-data-guard';`).join('\n'),
  );
}

async function urlOf(server) {
  for await (const line of createInterface(server.stdout)) {
    const url = /Listening on (http:[/\d.:]+)/.exec(line)?.[1];
    if (url) return url;
  }
  throw new Error('The sample app did not start.');
}

export async function checkSampleApp(folder, manager) {
  manager.exec(folder, 'tsc', '-p', 'sample-app');
  const options = { cwd: folder, env: { PORT: '0' }, stdio: ['ignore', 'pipe', 'inherit'], timeout: 120_000 };
  const server = spawn(process.execPath, ['build/sample-app/main.js'], options);
  try {
    const url = await urlOf(server);
    const get = (path, tenant) => fetch(url + path, { headers: { authorization: `Bearer demo-${tenant}-admin` } });
    const idsSeenBy = async (tenant) => (await (await get('/orders', tenant)).json()).map(({ id }) => id);
    // As the release's own tests had it.
    assert.deepEqual(await idsSeenBy('acme'), [1, 2, 3, 4, 5, 6]);
    assert.deepEqual(await idsSeenBy('globex'), [8, 9]);
    assert.match(await (await get('/metrics', 'acme')).text(), /^sql_query_stats_count\{dao_method=/m);
  } finally {
    server.kill();
  }
}
