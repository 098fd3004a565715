import { LRUCache } from 'lru-cache';
import type { Script } from '../sql/structure';
import type { Facts } from './facts';
import type { Contribution, Shaper } from './guard';
import { MAX_MARKED_LENGTH, type Plan } from './plan';

/** Stands where the plan depends on a shaper's answer. */
export interface Fork {
  readonly shaper: Shaper;
  readonly weight: number;
}

export interface CachedStatement {
  readonly facts: Facts;
  /** By plan key. */
  readonly plans: Map<string, Plan | Fork>;
}

/** For one text. Together they must also fit one entry of the cache. */
const MAX_PLANS = 500;

const MB = 2 ** 20;

/** What each thing keeps alive, in bytes, as `bench/growth.mjs` measures it and rounded up. */
const BYTES = { plan: 2000, marked: 600, name: 200, slot: 50, check: 400, table: 600, parent: 2500, checkedToken: 150 };

/** A check or a probe has the values of the statement's cells, and the tree that they are in. */
export function weightOf(
  { tokens, tables, blocks }: Script,
  sql: string,
  slots: Plan['slots'],
  contributions: readonly Contribution[],
): number {
  const writes = blocks.some(({ type }) => type !== 'select');
  let weight = BYTES.plan + BYTES.table * tables.length + 2 * sql.length + BYTES.slot * (slots?.length ?? 0);
  if (sql.length <= MAX_MARKED_LENGTH) weight += BYTES.marked + 2 * sql.length;
  for (const { checks = [], reads = [], reach } of contributions) {
    weight += BYTES.check * checks.length + BYTES.parent * reads.length;
    if (writes && (checks.length + reads.length > 0 || reach)) weight += BYTES.checkedToken * tokens.length;
  }
  return weight;
}

export const forkAt = (shaper: Shaper): Fork => ({ shaper, weight: BYTES.name });

const sizeOf = ({ facts, plans }: CachedStatement, sql: string): number =>
  [...plans.values()].reduce(
    (sum, { weight }) => sum + weight,
    2 * sql.length + BYTES.name * (facts.tables.length + 1),
  );

const segment = (max: number, bytes: number): LRUCache<string, CachedStatement> =>
  new LRUCache({ max, maxSize: bytes, maxEntrySize: bytes / 4, sizeCalculation: sizeOf });

/** Statements with inlined numbers, which rarely come back, can push out only each other. */
export class PlanCache {
  private readonly parameterised = segment(5000, 32 * MB);
  private readonly inlined = segment(500, 8 * MB);

  get(sql: string): CachedStatement | undefined {
    return this.parameterised.get(sql) ?? this.inlined.get(sql);
  }

  set(sql: string, facts: Facts, made?: [string, Plan | Fork]): void {
    const cache = facts.inlinesNumbers ? this.inlined : this.parameterised;
    const others = [...(this.get(sql)?.plans ?? [])].filter(([key]) => key !== made?.[0]);
    const entry = { facts, plans: new Map([...others, ...(made ? [made] : [])]) };
    let excess = sizeOf(entry, sql) - cache.maxEntrySize;
    for (const [key, { weight }] of others) {
      if (excess <= 0 && entry.plans.size <= MAX_PLANS) break;
      entry.plans.delete(key);
      excess -= weight;
    }
    cache.set(sql, entry);
  }
}
