import type { Histogram } from 'prom-client';

/** The plain numbers that prom-client keeps for one set of labels, and reads at a scrape. */
interface Numbers {
  readonly labels: object;
  readonly bucketValues: Record<number, number>;
  sum: number;
  count: number;
}

interface Store {
  readonly hashMap?: Readonly<Record<string, Numbers | undefined>>;
  readonly upperBounds: readonly number[];
}

/** One series of a histogram. `observe()` checks, sorts and hashes the labels each time, so it is called only to make it. */
export class Series {
  private key = '';
  private numbers?: Numbers;
  /** A copy, as V8 is slow to walk prom-client's frozen list. */
  private bounds: readonly number[] = [];
  private counts: number[] = [];

  constructor(private readonly labels: Record<string, string>) {}

  add(histogram: Histogram, value: number): void {
    const store = histogram as unknown as Store;
    const { numbers, bounds } = this;
    // It is gone after a reset.
    if (numbers && store.hashMap?.[this.key] === numbers) {
      numbers.sum += value;
      numbers.count++;
      for (let at = 0; at < bounds.length; at++) if (value <= bounds[at]) return void this.counts[at]++;
      return;
    }
    histogram.observe(this.labels, value);
    const made = Object.entries(store.hashMap ?? {}).find(([, each]) => each?.labels === this.labels);
    if (made?.[1]) this.takeOver(made[0], made[1], [...store.upperBounds]);
  }

  /** V8 is slow to write under numeric keys that lie far apart, so the buckets become views of a list. */
  private takeOver(key: string, numbers: Numbers, bounds: readonly number[]): void {
    const counts = bounds.map((bound) => numbers.bucketValues[bound]);
    for (const [at, bound] of bounds.entries()) {
      const [get, set] = [() => counts[at], (count: number) => (counts[at] = count)];
      Object.defineProperty(numbers.bucketValues, bound, { get, set });
    }
    [this.key, this.numbers, this.bounds, this.counts] = [key, numbers, bounds, counts];
  }
}
