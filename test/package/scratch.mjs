import { execFileSync } from 'node:child_process';
import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const project = join(import.meta.dirname, '../..');

/** Runs a program and returns what it printed. Throws, with that output, if it fails. */
export const run = (cwd, command, ...args) =>
  execFileSync(command, args, { cwd, encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'], maxBuffer: 2 ** 26 });

/** Packs a package, and gives the path of its tarball. */
export function packed(folder, into) {
  return join(into, run(folder, 'npm', 'pack', '--silent', '--pack-destination', into).trim().split('\n').at(-1));
}

/** Gives `work` an empty folder outside the checkout, and removes it afterwards. */
export async function inScratchFolder(work) {
  const folder = mkdtempSync(join(tmpdir(), 'data-guard-'));
  // A server that is installed there runs as another user.
  chmodSync(folder, 0o755);
  try {
    await work(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
