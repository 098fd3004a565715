/** The store behind `@CacheQuery()` and `guard.cached()`. */
export interface CacheConfig {
  /** While off, cached reads go to the database. Default: `true`. Variable: `DATA_GUARD_CACHE_ENABLED`. */
  enabled?: boolean;
  /**
   * A Redis for all instances to share, through ioredis. Without it, entries are in memory.
   * Default: none. Variable: `DATA_GUARD_CACHE_REDIS_URL`.
   */
  redisUrl?: string;
  /** Starts every Redis key. Default: `data-guard`. Variable: `DATA_GUARD_CACHE_PREFIX`. */
  prefix?: string;
  /** The milliseconds that one Redis command may take. Default: `100`. Variable: `DATA_GUARD_CACHE_TIMEOUT_MS`. */
  timeoutMs?: number;
  /**
   * The size of all entries in memory, or of one in Redis: bytes, or text such as `512KB`.
   * Default: `64MB`. Variable: `DATA_GUARD_CACHE_MAX_BYTES`.
   */
  maxBytes?: number | string;
}

/** The options of `@CacheQuery()` and `guard.cached()`. */
export interface CacheOptions {
  /** For how many milliseconds an entry may be served. */
  ttl: number;
  /** A group for `guard.evict()`, or a function from the method's arguments to one. It never replaces the entry's key. */
  key?: string | ((...args: never[]) => string);
}
