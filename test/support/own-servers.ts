import { execFileSync } from 'node:child_process';
import { appendFileSync, chownSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort, start } from './processes';
import { program } from './surroundings';

/** Neither server runs as root. */
const asUser = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : {};

function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'data-guard-'));
  if (asUser.uid) chownSync(folder, asUser.uid, asUser.gid);
  return folder;
}

export const initdb = program('initdb');
export const pgbouncer = program('pgbouncer');

export const openssl = program('openssl');

/** Makes the server take TLS connections alone, and gives its certificate. */
function requireTls(folder) {
  const request = 'req -x509 -newkey rsa:2048 -nodes -keyout server.key -out server.crt -subj /CN=localhost';
  execFileSync(openssl, request.split(' '), { ...asUser, cwd: folder, stdio: 'ignore' });
  appendFileSync(join(folder, 'postgresql.conf'), 'ssl = on\n');
  writeFileSync(join(folder, 'pg_hba.conf'), 'hostssl all all all trust\nlocal all all trust\n');
  return readFileSync(join(folder, 'server.crt'), 'utf8');
}

/** A PostgreSQL that a test may restart. */
export async function ownPostgres({ tls = false } = {}) {
  const [folder, port] = [scratchFolder(), await freePort()];
  execFileSync(initdb, ['-D', folder, '-U', 'postgres', '-A', 'trust', '--no-sync'], { ...asUser, cwd: folder });
  const certificate = tls ? requireTls(folder) : undefined;
  const args = ['-D', folder, '-p', String(port), '-h', '127.0.0.1', '-k', folder, '-F'];
  const launch = () =>
    start(join(initdb, '../postgres'), args, /ready to accept/, { LC_ALL: 'C' }, { ...asUser, cwd: folder });
  let server = await launch();
  return {
    url: `postgres://postgres@127.0.0.1:${port}/postgres`,
    socket: { host: folder, port },
    certificate,
    async restart() {
      await server.stop('SIGQUIT');
      server = await launch();
    },
    async remove() {
      await server.stop('SIGQUIT');
      rmSync(folder, { recursive: true });
    },
  };
}

/** PgBouncer in transaction mode, with fewer server connections than the application has clients. */
export async function ownPgBouncer(target) {
  const [folder, port, url] = [scratchFolder(), await freePort(), new URL(target)];
  const password = url.password ? ` password=${decodeURIComponent(url.password)}` : '';
  const settings = [
    `[databases]\n* = host=${url.hostname} port=${url.port || 5432} user=${url.username}${password}`,
    `[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = ${port}\nunix_socket_dir =`,
    'auth_type = any\npool_mode = transaction\ndefault_pool_size = 3\nlog_connections = 0\nlog_disconnections = 0',
  ];
  writeFileSync(join(folder, 'pgbouncer.ini'), settings.join('\n'));
  const server = await start(pgbouncer, [join(folder, 'pgbouncer.ini')], /process up/, {}, asUser);
  return {
    url: Object.assign(url, { hostname: '127.0.0.1', port }).href,
    async remove() {
      await server.stop();
      rmSync(folder, { recursive: true });
    },
  };
}
