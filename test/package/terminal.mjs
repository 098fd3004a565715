// Types the commands of a page as a reader would, with no variable set. It imports no package.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

export const PORT = 3000;
const START_TIMEOUT_MS = 15 * 60_000;

const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^(TEST_|DATA_GUARD_|DATABASE_URL$|PORT$|CI$|NODE_ENV$)/.test(name)),
);

// Without a listener, a signal would end this process before it stops the server.
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1));

/** Starts a line in a process group of its own, as a terminal does. */
function type(line, cwd) {
  console.log(`\n$ ${line}`);
  const shell = spawn('bash', ['-c', line], { cwd, env, detached: true, stdio: ['ignore', 'pipe', 'inherit'] });
  const typed = { output: '', status: undefined };
  shell.stdout.on('data', (chunk) => {
    typed.output += chunk;
    process.stdout.write(chunk);
  });
  const stop = () => typed.status === undefined && process.kill(-shell.pid, 'SIGKILL');
  process.once('exit', stop);
  const ended = once(shell, 'close').then(([code, signal]) => (typed.status = code ?? signal));
  void ended.then(() => process.off('exit', stop));
  return Object.assign(typed, { ended, stop });
}

export async function outputOf(line, cwd) {
  const typed = type(line, cwd);
  assert.equal(await typed.ended, 0, `"${line}" failed.`);
  return typed.output;
}

async function isListening() {
  const socket = connect(PORT, '127.0.0.1');
  return once(socket, 'connect')
    .then(() => true)
    .catch(() => false)
    .finally(() => socket.destroy());
}

/** Gives `work` what the server has printed, as `output`, and then stops it. */
export async function whileServing(line, cwd, work) {
  assert(!(await isListening()), `Port ${PORT} is in use, so another server would answer. Stop that one.`);
  const server = type(line, cwd);
  try {
    for (const deadline = Date.now() + START_TIMEOUT_MS; !(await isListening()); await sleep(250))
      assert(server.status === undefined && Date.now() < deadline, `"${line}" did not start a server.`);
    await work(server);
  } finally {
    server.stop();
    await server.ended;
  }
}
