import { execFileSync } from 'node:child_process';
import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const project = join(import.meta.dirname, '../..');

/** Runs a program and returns what it printed. Throws, with that output, if it fails. */
export const run = (cwd, command, ...args) =>
  execFileSync(command, args, { cwd, encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'], maxBuffer: 2 ** 26 });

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
