import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/** The path of a program that some tests need. They are skipped without it, unless every server is required. */
export function program(name, moreFolders = []) {
  const found = [...(process.env.PATH ?? '').split(delimiter), ...moreFolders]
    .map((folder) => join(folder, name))
    .find(existsSync);
  if (!found && process.env.TEST_REQUIRE_SERVERS) throw new Error(`${name} is not on the PATH`);
  return found;
}
