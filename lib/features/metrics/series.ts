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

  constructor(private readonly labels: Record<string, string>) {}

  add(histogram: Histogram, value: number): void {
    const store = histogram as unknown as Store;
    const { numbers } = this;
    // It is gone after a reset.
    if (numbers && store.hashMap?.[this.key] === numbers) {
      numbers.sum += value;
      numbers.count++;
      for (const bound of this.bounds) if (value <= bound) return void numbers.bucketValues[bound]++;
      return;
    }
    histogram.observe(this.labels, value);
    const made = Object.entries(store.hashMap ?? {}).find(([, each]) => each?.labels === this.labels);
    if (made) [this.key, this.numbers, this.bounds] = [...made, [...store.upperBounds]];
  }
}
