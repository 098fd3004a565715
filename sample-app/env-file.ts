import { existsSync, readFileSync } from 'node:fs';
import { parseEnv } from 'node:util';

/** Like Node's --env-file, which silently ignores a file in UTF-16, as PowerShell writes, or with CR line ends. */
export function loadEnvFile(path: string): void {
  if (!existsSync(path)) return;
  const bytes = readFileSync(path);
  const encoding = bytes[0] === 0xff ? 'utf-16le' : bytes[0] === 0xfe ? 'utf-16be' : 'utf-8';
  const text = new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, '\n');
  for (const [name, value] of Object.entries(parseEnv(text) as Record<string, string>)) process.env[name] ??= value;
}
