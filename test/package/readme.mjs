// Runs the README's commands as typed, in a new clone of the last commit, with nothing beside it and no variable set.
// It imports no package, so that it can run before anything is installed.
import assert from 'node:assert/strict';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { inScratchFolder, project, run } from './scratch.mjs';
import { outputOf, PORT, whileServing } from './terminal.mjs';

/** The ids of the orders that each curl line must get, in the README's order. */
const ORDERS = [
  [1, 2, 3, 4, 5, 6],
  [8, 9],
];

/** A line that is not run here must be known to be checked elsewhere, so one of no known kind is an error. */
const KINDS = {
  // check.mjs runs this one in several applications, on the packed checkout.
  addPackage: /^npm install nestjs-data-guard$/,
  start: /\b(npm|nest) start\b/,
  test: /^npm test\b/,
  curl: new RegExp(`^curl .*http://127\\.0\\.0\\.1:${PORT}/`),
};

function commandsOf(readme) {
  const lines = [...readme.matchAll(/```sh\n(.*?)```/gs)].flatMap(([, block]) => block.split('\n').filter(Boolean));
  const commands = Object.fromEntries(Object.keys(KINDS).map((kind) => [kind, []]));
  for (const line of lines) {
    const kind = Object.keys(KINDS).find((each) => KINDS[each].test(line));
    assert(kind, `Nothing checks this command of the README: ${line}`);
    commands[kind].push(line);
  }
  const counts = Object.fromEntries(Object.entries(commands).map(([kind, found]) => [kind, found.length]));
  assert.deepEqual(counts, { addPackage: 1, start: 2, test: 1, curl: ORDERS.length }, 'The README lacks a command.');
  return commands;
}

async function checkServing(line, curls, clone) {
  // No earlier command's build of the sample app may stand in for this one's.
  rmSync(join(clone, 'build/sample-app'), { recursive: true, force: true });
  await whileServing(line, clone, async () => {
    for (const [at, curl] of curls.entries()) {
      const answer = JSON.parse(await outputOf(curl, clone));
      assert.deepEqual(Array.isArray(answer) ? answer.map(({ id }) => id) : answer, ORDERS[at]);
    }
    assert.match(await (await fetch(`http://127.0.0.1:${PORT}/`)).text(), /<title>nestjs-data-guard demo/);
  });
}

await inScratchFolder(async (scratch) => {
  const clone = join(scratch, 'nestjs-data-guard');
  run(scratch, 'git', 'clone', '--quiet', project, clone);
  const { start, curl, test } = commandsOf(readFileSync(join(clone, 'README.md'), 'utf8'));
  for (const line of start) await checkServing(line, curl, clone);
  const began = Date.now();
  assert.match(await outputOf(test[0], clone), /Skipped[^]*TEST_POSTGRES_URL/, 'npm test must say what it skipped.');
  console.log(`"${test[0]}" took ${Math.round((Date.now() - began) / 1000)} s.`);
  assert.equal(run(clone, 'git', 'status', '--porcelain'), '', "The README's commands changed the clone.");
});
console.log("ok: the README's commands");
