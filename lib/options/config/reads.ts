/** The default limit, for reads that have none of their own. */
export interface LimitConfig {
  /** Whether such reads are limited. Default: `true`. Variable: `DATA_GUARD_LIMIT_ENABLED`. */
  enabled?: boolean;
  /** The most rows, or entities, that such a read returns. Default: `1000`. Variable: `DATA_GUARD_LIMIT_ROWS`. */
  rows?: number;
  /**
   * Whether a longer result is cut and logged, or refused.
   * Default: `truncate`. Variable: `DATA_GUARD_LIMIT_ON_EXCEED`.
   */
  onExceed?: 'truncate' | 'throw';
}

/** The cap on the rows and bytes of one result. */
export interface ResultSizeConfig {
  /** Whether results are capped. Default: `true`. Variable: `DATA_GUARD_RESULT_SIZE_ENABLED`. */
  enabled?: boolean;
  /** Logs a warning past this many rows. Default: `3000`. Variable: `DATA_GUARD_RESULT_SIZE_WARN_ROWS`. */
  warnRows?: number;
  /** Refuses a result past this many rows. Default: `10000`. Variable: `DATA_GUARD_RESULT_SIZE_MAX_ROWS`. */
  maxRows?: number;
  /**
   * Logs a warning past this size: bytes, or text such as `512KB`.
   * Default: `5MB`. Variable: `DATA_GUARD_RESULT_SIZE_WARN_BYTES`.
   */
  warnBytes?: number | string;
  /**
   * Refuses a result past this size: bytes, or text such as `512KB`.
   * Default: `10MB`. Variable: `DATA_GUARD_RESULT_SIZE_MAX_BYTES`.
   */
  maxBytes?: number | string;
  /**
   * How bytes are counted. The estimate is the cheapest.
   * Default: `estimate`. Variable: `DATA_GUARD_RESULT_SIZE_MEASURE`.
   */
  measure?: 'estimate' | 'serialized' | 'json';
  /**
   * The share of statements, from 0 to 1, that a costly measure is used on.
   * Default: `1`. Variable: `DATA_GUARD_RESULT_SIZE_SAMPLE_RATE`.
   */
  sampleRate?: number;
  /** Warns where it would refuse. Default: `false`. Variable: `DATA_GUARD_RESULT_SIZE_REPORT_ONLY`. */
  reportOnly?: boolean;
  /** Callers that are never capped, as `Class.method` or `Class.*`. Default: none. Variable: `DATA_GUARD_RESULT_SIZE_ALLOW`. */
  allow?: readonly string[];
  /**
   * Callers that are refused at the warning thresholds, as `Class.method` or `Class.*`.
   * Default: none. Variable: `DATA_GUARD_RESULT_SIZE_DENY`.
   */
  deny?: readonly string[];
  /**
   * Warns of a result far above its caller's average.
   * Default: `false`. Variable: `DATA_GUARD_RESULT_SIZE_ADAPTIVE`.
   */
  adaptive?: boolean;
  /** How many times the average that is. Default: `5`. Variable: `DATA_GUARD_RESULT_SIZE_ADAPTIVE_FACTOR`. */
  adaptiveFactor?: number;
  /**
   * Stops sending a statement that keeps being refused.
   * Default: `false`. Variable: `DATA_GUARD_RESULT_SIZE_BREAKER`.
   */
  breaker?: boolean;
  /** How many refusals in a row stop it. Default: `3`. Variable: `DATA_GUARD_RESULT_SIZE_BREAKER_THRESHOLD`. */
  breakerThreshold?: number;
  /**
   * For how many milliseconds it is stopped.
   * Default: `30000`. Variable: `DATA_GUARD_RESULT_SIZE_BREAKER_COOLDOWN_MS`.
   */
  breakerCooldownMs?: number;
}

/** The defaults and request parameters of `@Paginate()`. */
export interface PaginationConfig {
  /** While off, `@Paginate()` returns the plain list. Default: `true`. Variable: `DATA_GUARD_PAGINATION_ENABLED`. */
  enabled?: boolean;
  /** The size of a page when the request names none. Default: `20`. Variable: `DATA_GUARD_PAGINATION_DEFAULT_SIZE`. */
  defaultSize?: number;
  /** A larger page size is lowered to this. Default: `500`. Variable: `DATA_GUARD_PAGINATION_MAX_SIZE`. */
  maxSize?: number;
  /** Which page answers a number past the end. Default: `empty`. Variable: `DATA_GUARD_PAGINATION_OVERFLOW`. */
  overflow?: 'empty' | 'first' | 'last';
  /**
   * The request parameter with the page's number.
   * Default: `pageNo`. Variable: `DATA_GUARD_PAGINATION_PAGE_NO_PARAM`.
   */
  pageNoParam?: string;
  /**
   * The request parameter with the page's size.
   * Default: `pageSize`. Variable: `DATA_GUARD_PAGINATION_PAGE_SIZE_PARAM`.
   */
  pageSizeParam?: string;
  /**
   * The request parameter with the field to sort by.
   * Default: `sortBy`. Variable: `DATA_GUARD_PAGINATION_SORT_BY_PARAM`.
   */
  sortByParam?: string;
  /**
   * The request parameter with the sort's direction.
   * Default: `isAsc`. Variable: `DATA_GUARD_PAGINATION_IS_ASC_PARAM`.
   */
  isAscParam?: string;
  /**
   * The request parameter with the previous page's `nextCursor`.
   * Default: `cursor`. Variable: `DATA_GUARD_PAGINATION_CURSOR_PARAM`.
   */
  cursorParam?: string;
  /**
   * Encrypts cursors, so that a client cannot read the sort's values in them. At least 16 characters.
   * Default: none. Variable: `DATA_GUARD_PAGINATION_CURSOR_SECRET`.
   */
  cursorSecret?: string;
}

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
