import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as { port: number };
  await once(server.close(), 'close');
  return port;
}

/** Starts a program, and resolves once its output matches. */
export async function start(command, args, ready, env = {}, options = {}) {
  const child = spawn(command, args, { env: { ...process.env, NO_COLOR: '1', ...env }, ...options });
  const exited = new Promise((resolve) => child.once('close', resolve));
  let output = '';
  const match = await new Promise<RegExpExecArray>((resolve, reject) => {
    const read = (chunk) => {
      output += chunk;
      if (ready.test(output)) resolve(ready.exec(output));
    };
    child.stdout.on('data', read);
    child.stderr.on('data', read);
    child.once('error', reject);
    exited.then(() => reject(new Error(`${command} ended early:\n${output}`)));
  });
  const stop = async (signal: NodeJS.Signals = 'SIGKILL') => {
    child.kill(signal);
    await exited;
  };
  return { match, child, stop, output: () => output };
}

export async function startSampleApp(env = {}) {
  const app = await start(process.execPath, ['build/sample-app/main.js'], /Listening on (\S+)\s/, {
    PORT: '0',
    DATABASE_URL: '',
    ...env,
  });
  const url = app.match[1];
  async function call(login, route, body?) {
    const [path, method = 'GET'] = route.split(' ').reverse();
    const headers = { authorization: `Bearer demo-${login}`, 'content-type': 'application/json' };
    const response = await fetch(url + path, { method, headers, body: JSON.stringify(body) });
    return { status: response.status, body: JSON.parse((await response.text()) || 'null') };
  }
  return { ...app, url, call };
}
