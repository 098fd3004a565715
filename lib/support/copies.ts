import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';

/** One installation of a package. */
export interface Copy {
  readonly name: string;
  readonly version: string;
  readonly folder: string;
}

/** The paths of pnpm's store and of Yarn's archives have this part too. */
const FOLDER = /^.*[\\/]node_modules[\\/](?:@[^\\/]+[\\/])?[^\\/]+/;

/** The copies of a package that the files belong to. A bundle belongs to none. */
export function copiesAmong(name: string, files: readonly string[]): Copy[] {
  const folders = new Set(files.flatMap((file) => FOLDER.exec(file)?.[0] ?? []));
  return [...folders].flatMap((folder) => {
    try {
      const manifest = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')) as Omit<Copy, 'folder'>;
      return manifest.name === name ? { name, version: manifest.version, folder } : [];
    } catch {
      return [];
    }
  });
}

/** The copy that this library imports. */
export function ownCopy(name: string): Copy | undefined {
  try {
    return copiesAmong(name, [createRequire(__filename).resolve(name)])[0];
  } catch {
    return undefined;
  }
}

/** The other copies that the process has loaded. Node lists no module that was loaded by `import` of an ES module. */
export function otherCopies({ name, folder }: Copy): Copy[] {
  const part = join('node_modules', name, '/');
  const files = Object.keys(createRequire(__filename).cache).filter((file) => file.includes(part));
  return copiesAmong(name, files).filter((copy) => copy.folder !== folder);
}

/** For a message: where the two are, what follows from that, and the remedy. `beside` are released with the package. */
export function describeCopies(own: Copy, other: Copy, effect: string, beside: readonly string[] = []): string {
  const specs = [own.name, ...beside].map((name) => `${name}@${other.version}`).join(' ');
  return (
    `Two copies of ${own.name} are loaded: the application has ${other.version} at ${other.folder}, ` +
    `and nestjs-data-guard has ${own.version} at ${own.folder}. ${effect} ` +
    `Put the application's version in your package.json, so that both get one copy: ` +
    `"npm install --save-exact ${specs} && npm dedupe", or the same with pnpm or Yarn.`
  );
}
