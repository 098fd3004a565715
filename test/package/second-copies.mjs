// An application for which npm has installed two copies of Nest and of TypeORM.
import assert from 'node:assert/strict';
import { execSync } from 'node:child_process';
import { copyFileSync, readFileSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { npmInstall } from './managers.mjs';

const ISOLATED = [{ id: 2, tenantId: 2 }];

/** Gives the command that the message recommends. */
function assertNamesBoth(message, folder, name) {
  for (const modules of ['node_modules', 'node_modules/framework/node_modules']) {
    const copy = realpathSync(join(folder, modules, name));
    const { version } = JSON.parse(readFileSync(join(copy, 'package.json'), 'utf8'));
    assert(message.includes(`${version} at ${copy}`), message);
  }
  return /"(npm install .*)"/.exec(message)[1];
}

/** Follows the advice of the messages, which must leave nothing to complain of. */
export function checkSecondCopies({ folder, manager, source, framework }) {
  copyFileSync(join(import.meta.dirname, 'consumer/in-framework.mjs'), join(folder, 'main.mjs'));
  // Before the framework, so that npm takes the newest of each peer and puts the framework's below that.
  npmInstall(folder, source, 'sql.js@1');
  npmInstall(folder, framework.framework);
  const start = () => JSON.parse(manager.node(folder, 'main.mjs'));

  const { attached, nest, warnings } = start();
  assert.deepEqual(attached, ISOLATED);
  assert.equal(nest.code, 'INVALID_OPTION', nest.message);
  const [fixNest, fixTypeorm] = [
    assertNamesBoth(nest.message, folder, '@nestjs/core'),
    assertNamesBoth(warnings.join(), folder, 'typeorm'),
  ];

  execSync(fixNest, { cwd: folder, stdio: 'pipe' });
  assert.deepEqual(start().nest, ISOLATED);
  execSync(fixTypeorm, { cwd: folder, stdio: 'pipe' });
  assert.deepEqual(start(), { attached: ISOLATED, nest: ISOLATED, warnings: [] });
}
