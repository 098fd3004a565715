import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { loadEnvFile } from '../../sample-app/env-file';

const text = '# A comment\nSAMPLE_VALUE=12\n';

it.each([
  ['UTF-8 with a mark', Buffer.from(`\ufeff${text}`)],
  ['UTF-16', Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le')],
  ['CR line ends', Buffer.from(text.replaceAll('\n', '\r'))],
])('the sample app reads a .env in %s', (_name, bytes) => {
  const folder = mkdtempSync(join(tmpdir(), 'data-guard-'));
  onTestFinished(() => {
    rmSync(folder, { recursive: true });
    delete process.env.SAMPLE_VALUE;
  });
  writeFileSync(join(folder, '.env'), bytes);
  loadEnvFile(join(folder, '.env'));
  expect(process.env.SAMPLE_VALUE).toBe('12');
});
