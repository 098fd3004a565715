import { optionalPeer } from '../../support/optional-peer';

/** class-transformer's record of its decorators. Its public functions would run the application's getters. */
interface Storage {
  getStrategy(type: unknown): 'excludeAll' | 'exposeAll' | 'none';
  getExcludedProperties(type: unknown, direction: number): string[];
  getExposedProperties(type: unknown, direction: number): string[];
  findExposeMetadata(type: unknown, property: string): { options?: { name?: string; groups?: string[] } } | undefined;
}

const CLASS_TO_PLAIN = 1;

let loaded: Storage | null | undefined;

/** Null if class-transformer is not installed. */
export function transformerStorage(): Storage | null {
  if (loaded === undefined)
    loaded =
      optionalPeer<{ defaultMetadataStorage: Storage }>('class-transformer/cjs/storage')?.defaultMetadataStorage ??
      null;
  return loaded;
}

export function isExcluded(type: unknown, property: string): boolean {
  const storage = transformerStorage();
  if (!storage || typeof type !== 'function') return false;
  if (storage.getExcludedProperties(type, CLASS_TO_PLAIN).includes(property)) return true;
  // A property for some groups is hidden from some clients.
  if (storage.findExposeMetadata(type, property)?.options?.groups?.length) return true;
  return (
    storage.getStrategy(type) === 'excludeAll' && !storage.getExposedProperties(type, CLASS_TO_PLAIN).includes(property)
  );
}
