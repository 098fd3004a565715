export interface Lookup {
  /** The current tokens of the tags. An entry is valid only under the stamp that it was read with. */
  readonly stamp: string;
  readonly entry?: Buffer;
}

/**
 * Invalidating a tag drops its token, and the next lookup draws a new one. So a read that began before a write stores
 * its rows under a stamp that can never be current again, and a lost token costs only a miss.
 */
export interface CacheStore {
  /** Undefined while the store cannot be trusted. */
  lookUp(key: string, tags: readonly string[]): Promise<Lookup | undefined>;
  put(key: string, entry: Buffer, ttl: number): Promise<void>;
  /** Never rejects. Returns a promise only if there is something to wait for. */
  invalidate(tags: readonly string[]): Promise<void> | undefined;
  /** Resolves once the store is usable, or has had its chance to be. */
  ready(): Promise<void>;
  close(): void;
}

/** Every entry carries this tag. */
export const EVERYTHING = '*';
