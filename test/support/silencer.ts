import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';

/** A way to a server, on which a connection goes silent without closing once `isSilenced` says so of what it sends. */
export async function silencer(target, isSilenced) {
  const url = new URL(target);
  const { hostname, port } = url;
  const sockets = new Set();
  const proxy = createServer((client) => {
    const server = connect(Number(port), hostname);
    let isSilent = false;
    for (const [one, other] of [
      [client, server],
      [server, client],
    ])
      sockets.add(one.on('error', () => {}).on('close', () => other.destroy()));
    client.on('data', (bytes) => (isSilent ||= isSilenced(bytes)) || server.write(bytes));
    server.pipe(client);
  }).listen(0, '127.0.0.1');
  await once(proxy, 'listening');
  const cut = () => sockets.forEach((socket) => socket.destroy());
  onTestFinished(() => (proxy.close(), cut()));
  return { cut, url: Object.assign(url, { hostname: '127.0.0.1', port: proxy.address().port }).href };
}
