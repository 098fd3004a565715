import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Catalog } from '../catalog/catalog';
import type { Dialect } from '../sql/dialect';
import type { Ask, Driver } from './drivers/driver';

const MIN_INTERVAL_MS = 100;
const MAX_SCHEMAS = 10_000;

/** Keeps the catalog of one data source current. Every reading goes through a connection that its caller already holds. */
export class CatalogStore {
  /** The last one read, even if it is known to be out of date. */
  latest?: Catalog;
  private fingerprint = '';
  /** When the reading behind `latest` began. */
  private readAt = -Infinity;
  private invalidAt = -Infinity;
  private lastStart = -Infinity;
  private running?: { startedAt: number; catalog: Promise<Catalog> };
  private waiting?: Promise<Catalog>;
  private readonly schemas = new Set<string>();

  constructor(private readonly driver: Driver) {}

  get dialect(): Dialect {
    return this.latest?.dialect ?? this.driver.dialect;
  }

  get age(): number {
    return this.readAt > this.invalidAt ? performance.now() - this.readAt : Infinity;
  }

  invalidate(): void {
    this.invalidAt = performance.now();
  }

  addSchemas(names: readonly string[]): void {
    for (const name of names) if (this.schemas.size < MAX_SCHEMAS) this.schemas.add(name);
  }

  /** A catalog that is no older than the last `invalidate()`. */
  load(ask: Ask): Promise<Catalog> {
    const { running } = this;
    // Another caller's connection may fail for reasons of its own.
    return running && running.startedAt > this.invalidAt
      ? running.catalog.catch(() => this.share(ask))
      : this.share(ask);
  }

  /** A catalog whose reading begins after now. Callers wait for the rate limit rather than go on without one. */
  loadFresh(ask: Ask): Promise<Catalog> {
    if (this.waiting) return this.waiting.catch(() => this.share(ask));
    return (this.waiting = this.turn().then(() => {
      this.waiting = undefined;
      return this.share(ask);
    }));
  }

  /** What one transaction sees, which may be more or less than everyone else does. */
  async loadPrivate(ask: Ask, isRateLimited: boolean): Promise<Catalog> {
    if (isRateLimited) await this.turn();
    return (await this.read(ask)).catalog;
  }

  private async turn(): Promise<void> {
    const wait = this.lastStart + MIN_INTERVAL_MS - performance.now();
    if (wait > 0) await sleep(wait);
    this.lastStart = performance.now();
  }

  private async read(ask: Ask): Promise<{ catalog: Catalog; fingerprint: string }> {
    const hash = createHash('sha1');
    const recorded: Ask = async <T>(sql: string, parameters?: unknown[]) => {
      const rows = await ask<T>(sql, parameters);
      hash.update(JSON.stringify(rows, (_key, value: unknown) => (typeof value === 'bigint' ? String(value) : value)));
      return rows;
    };
    const contents = await this.driver.readCatalog(recorded, this.schemas);
    const fingerprint = hash.digest('hex');
    // An unchanged catalog stays the same object, and so keeps its plans.
    return {
      catalog: this.latest && fingerprint === this.fingerprint ? this.latest : new Catalog(contents),
      fingerprint,
    };
  }

  private share(ask: Ask): Promise<Catalog> {
    const startedAt = performance.now();
    const reading = this.read(ask).then(({ catalog, fingerprint }) => {
      if (startedAt > this.readAt) Object.assign(this, { latest: catalog, fingerprint, readAt: startedAt });
      return catalog;
    });
    const catalog = reading.finally(() => {
      if (this.running?.startedAt === startedAt) this.running = undefined;
    });
    this.running = { startedAt, catalog };
    return catalog;
  }
}
