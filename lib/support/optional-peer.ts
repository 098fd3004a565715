import { createRequire } from 'node:module';

/** An optional peer dependency, or undefined if it is not installed. */
export function optionalPeer<T>(name: string): T | undefined {
  const load = createRequire(__filename);
  try {
    load.resolve(name);
  } catch {
    return undefined;
  }
  return load(name) as T;
}
