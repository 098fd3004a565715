import { LRUCache } from 'lru-cache';
import { deepStrictEqual } from 'node:assert';

const MB = 2 ** 20;
const [MAX_BYTES, MAX_ENTRY_BYTES, BYTES_PER_ENTRY] = [4 * MB, MB / 8, 200];

/** For tests. While it is on, TypeORM builds each remembered result too, and any difference is an error. */
export const proof = { isOn: false, compared: 0 };

export function proved<T>(remembered: T, build: () => unknown): T {
  if (!proof.isOn) return remembered;
  deepStrictEqual(remembered, build());
  proof.compared++;
  return remembered;
}

/** Bounded by size, as callers may write a new value into each text. `lengthOf` counts a result's characters. */
export function newMemo<T extends object | string>(lengthOf: (result: T) => number): LRUCache<string, T> {
  return new LRUCache({
    maxSize: MAX_BYTES,
    maxEntrySize: MAX_ENTRY_BYTES,
    sizeCalculation: (result, key) => BYTES_PER_ENTRY + 2 * (key.length + lengthOf(result)),
  });
}

/** Whether a text is short enough to be worth a look. */
export const fitsMemo = (text: string): boolean => 4 * text.length < MAX_ENTRY_BYTES;
