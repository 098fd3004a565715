// Follows docs/tutorial.md from an empty folder, with the packed checkout in the place of the registry's package.
import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { inScratchFolder, packed, project } from './scratch.mjs';
import { outputOf, whileServing } from './terminal.mjs';

const LOG_TIMEOUT_MS = 30_000;
const page = readFileSync(join(project, 'docs/tutorial.md'), 'utf8');
const blocks = [...page.matchAll(/```(\w+)\n(.*?)```/gs)].map(([, language, text]) => ({ language, text }));
const isAboutServer = ({ language, text }) => ['json', 'text'].includes(language) || text.startsWith('curl');

/** A `json` block is the answer to the curl before it, and a `text` block has lines of the log. */
async function checkServer(server, folder) {
  let answer;
  while (blocks.length > 0 && isAboutServer(blocks[0])) {
    const { language, text } = blocks.shift();
    if (language === 'sh') answer = await outputOf(text.trim(), folder);
    else if (language === 'json') assert.deepEqual(JSON.parse(answer), JSON.parse(text));
    for (const line of language === 'text' ? text.trim().split('\n') : [])
      for (const deadline = Date.now() + LOG_TIMEOUT_MS; !server.output.includes(line); await sleep(250))
        assert(Date.now() < deadline, `The log lacks: ${line}`);
  }
}

await inScratchFolder(async (scratch) => {
  const tarball = packed(project, scratch);
  const folder = join(scratch, 'help-desk');
  mkdirSync(folder);
  let output;
  while (blocks.length > 0) {
    const { language, text } = blocks.shift();
    if (text === 'npm start\n') await whileServing('npm start', folder, (server) => checkServer(server, folder));
    else if (language === 'sh')
      for (const line of text.trim().split('\n'))
        output = await outputOf(line.replace(/ nestjs-data-guard$/, ` ${tarball}`), folder);
    else {
      const file = join(folder, /^\/\/ (\S+)\n/.exec(text)[1]);
      mkdirSync(dirname(file), { recursive: true });
      writeFileSync(file, text);
    }
  }
  assert.match(output, /pass 1\b/, 'The tutorial must end with its test.');
});
console.log('ok: the tutorial');
