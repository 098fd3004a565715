import { types } from 'node:util';
import type { DataSource } from 'typeorm';
import type { Source } from '../source';

/** A repository in a service's map has its manager that far down. */
const MAX_DEPTH = 3;
const MAX_PARTS = 200;

/** Without a read that a getter or a proxy would take for a use. */
function partsOf(holder: object): unknown[] {
  if (holder instanceof Map) return holder.size > MAX_PARTS ? [] : [...(holder as Map<unknown, unknown>).values()];
  if (ArrayBuffer.isView(holder) || (Array.isArray(holder) && holder.length > MAX_PARTS)) return [];
  const keys = Object.keys(holder);
  return keys.length > MAX_PARTS ? [] : keys.map((key): unknown => Object.getOwnPropertyDescriptor(holder, key)?.value);
}

/** Guards the managers, runners and builders that the objects hold, or are, and that were made before the guard. */
export function adoptHeld(holders: readonly unknown[], sourceOf: (dataSource: DataSource) => Source | undefined): void {
  const depths = new Map(holders.map((holder) => [holder, 0]));
  for (const [holder, depth] of depths) {
    if (typeof holder !== 'object' || holder === null || types.isProxy(holder)) continue;
    const own = (key: string): unknown => Object.getOwnPropertyDescriptor(holder, key)?.value;
    if (own('@instanceof') === Symbol.for('DataSource')) continue;
    const source = sourceOf((own('dataSource') ?? own('connection')) as DataSource);
    if (source?.adopt(holder) || depth === MAX_DEPTH) continue;
    for (const part of partsOf(holder)) if (typeof part === 'object' && !depths.has(part)) depths.set(part, depth + 1);
  }
}
