import { LRUCache } from 'lru-cache';
import type { Facts } from './facts';
import type { Plan } from './plan';

export interface CachedStatement {
  readonly facts: Facts;
  /** By the shape of the rules. */
  readonly plans: Map<string, Plan>;
}

const MAX_SHAPES = 16;

function segment(max: number, characters: number): LRUCache<string, CachedStatement> {
  return new LRUCache({
    max,
    maxSize: characters,
    maxEntrySize: characters / 8,
    sizeCalculation: (entry, sql) => (sql.length + 1) * (1 + entry.plans.size),
  });
}

/** Statements with inlined numbers, which rarely come back, can push out only each other. */
export class PlanCache {
  private readonly parameterised = segment(5000, 8_000_000);
  private readonly inlined = segment(500, 2_000_000);

  get(sql: string): CachedStatement | undefined {
    return this.parameterised.get(sql) ?? this.inlined.get(sql);
  }

  set(sql: string, facts: Facts, shape?: [string, Plan]): void {
    const others = [...(this.get(sql)?.plans ?? [])].filter(([key]) => key !== shape?.[0]);
    const plans = [...others, ...(shape ? [shape] : [])].slice(-MAX_SHAPES);
    (facts.inlinesNumbers ? this.inlined : this.parameterised).set(sql, { facts, plans: new Map(plans) });
  }

  clear(): void {
    this.parameterised.clear();
    this.inlined.clear();
  }
}
