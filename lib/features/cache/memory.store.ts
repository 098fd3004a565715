import { LRUCache } from 'lru-cache';
import type { CacheStore, Lookup } from './store';

const ENTRY_OVERHEAD = 300;

export class MemoryStore implements CacheStore {
  private readonly entries: LRUCache<string, Buffer>;
  private readonly tokens = new LRUCache<string, number>({ max: 10_000 });
  private lastToken = 0;

  constructor(maxBytes: number) {
    this.entries = new LRUCache({ maxSize: maxBytes, sizeCalculation: (entry) => entry.length + ENTRY_OVERHEAD });
  }

  lookUp(key: string, tags: readonly string[]): Promise<Lookup> {
    const tokens = tags.map((tag) => {
      if (!this.tokens.has(tag)) this.tokens.set(tag, ++this.lastToken);
      return this.tokens.get(tag);
    });
    return Promise.resolve({ stamp: tokens.join(), entry: this.entries.get(key) });
  }

  put(key: string, entry: Buffer, ttl: number): Promise<void> {
    this.entries.set(key, entry, { ttl });
    return Promise.resolve();
  }

  invalidate(tags: readonly string[]): undefined {
    for (const tag of tags) this.tokens.delete(tag);
  }

  ready(): Promise<void> {
    return Promise.resolve();
  }

  close(): void {
    this.entries.clear();
  }
}
