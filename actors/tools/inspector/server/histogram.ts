/** Buckets for each doubling, which makes a percentile right to within 5%. */
const STEPS = 8;
/** The first bucket, in milliseconds. The last is over an hour. */
const LEAST = 0.001;
const BUCKETS = 32 * STEPS;

/** Counts durations in a fixed space. */
export class Histogram {
  private readonly counts = new Uint32Array(BUCKETS);
  private total = 0;

  add(ms: number): void {
    const bucket = Math.round(Math.log2(Math.max(ms, LEAST) / LEAST) * STEPS);
    (this.counts[Math.min(bucket, BUCKETS - 1)] as number)++;
    this.total++;
  }

  /** Gives the median and the 95th percentile, and starts afresh. */
  drain(): [number, number] | undefined {
    if (this.total === 0) return undefined;
    const result: [number, number] = [this.percentile(0.5), this.percentile(0.95)];
    this.counts.fill(0);
    this.total = 0;
    return result;
  }

  private percentile(share: number): number {
    let left = this.total * share;
    return LEAST * 2 ** (this.counts.findIndex((count) => (left -= count) <= 0) / STEPS);
  }
}
