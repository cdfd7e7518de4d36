import { mustBe } from '../../../core/index.js';
import { ReuseWatch } from './reuse.js';

/** Some iterations in a row. */
export interface Span {
  readonly start: number;
  readonly count: number;
  readonly items: unknown[] | undefined;
}

/** Where a loop's iterations come from. It reads only as far as it is asked to. */
export interface Source {
  /** The index after the last that has been taken. */
  readonly next: number;
  readonly total: number | undefined;
  /** The most iterations in one chunk. */
  readonly longest: number;
  /** How many milliseconds a chunk should take: long beside its round trip, and short beside a wait for progress. */
  readonly target: number;
  /** The most that a chunk grows by, on the evidence of the one before. */
  readonly growth: number;
  readonly isSpent: boolean;
  /** What reading threw, once all before that has been taken. */
  readonly failure: { error: unknown } | undefined;
  /** Up to `most` iterations that are ready now. `wake` is called when there may be more. */
  take(most: number, wake: () => void): Span | undefined;
  close(): unknown;
}

export class RangeSource implements Source {
  readonly total: number;
  readonly longest = 2 ** 30;
  readonly target = 50;
  readonly growth = 128;
  readonly failure = undefined;

  constructor(
    public next: number,
    private readonly to: number,
  ) {
    this.total = Math.max(to - next, 0);
  }

  get isSpent(): boolean {
    return this.next >= this.to;
  }

  take(most: number): Span | undefined {
    const span = { start: this.next, count: Math.min(most, this.to - this.next), items: undefined };
    if (span.count <= 0) return undefined;
    this.next += span.count;
    return span;
  }

  close(): void {}
}

export type Items<T> = Iterable<T> | AsyncIterable<T>;

export class ItemSource implements Source {
  next = 0;
  readonly total: number | undefined;
  readonly longest = 1024;
  // Shorter than a range's, since items are held in memory and copied on the event loop.
  readonly target = 8;
  readonly growth = 8;
  private readonly isAsync: boolean;
  private iterator: Iterator<unknown> | AsyncIterator<unknown> | undefined;
  private readonly ready: unknown[] = [];
  private readonly reuse = new ReuseWatch('items');
  private wanted = 0;
  private isReading = false;
  private end: { failure: Source['failure'] } | undefined;

  constructor(private readonly items: Items<unknown>) {
    this.isAsync = Symbol.asyncIterator in Object(items);
    if (!this.isAsync && !(Symbol.iterator in Object(items))) {
      throw new TypeError(mustBe('items', 'an array, an iterable or an async iterable', items));
    }
    this.total = Array.isArray(items) ? items.length : undefined;
  }

  get isSpent(): boolean {
    return !!this.end && this.ready.length === 0;
  }

  get failure(): Source['failure'] {
    return this.isSpent ? this.end?.failure : undefined;
  }

  take(most: number, wake: () => void): Span | undefined {
    this.wanted = most;
    if (!this.isAsync) this.readNow();
    const items = this.ready.splice(0, most);
    if (this.isAsync && !this.isReading && !this.end) void this.readLater(wake);
    this.next += items.length;
    return items.length > 0 ? { start: this.next - items.length, count: items.length, items } : undefined;
  }

  close(): unknown {
    if (this.end) return undefined;
    this.end = { failure: undefined };
    const closing = this.iterator?.return?.();
    if (!this.isReading) return closing;
    // An async generator closes only after the read in progress, which may never end.
    Promise.resolve(closing).catch(() => {});
    return undefined;
  }

  private readNow(): void {
    try {
      const iterator = (this.iterator ??= (this.items as Iterable<unknown>)[Symbol.iterator]()) as Iterator<unknown>;
      while (!this.end && this.ready.length < this.wanted) this.accept(iterator.next());
    } catch (error) {
      this.end = { failure: { error } };
    }
  }

  private async readLater(wake: () => void): Promise<void> {
    this.isReading = true;
    while (!this.end && this.ready.length < this.wanted) {
      try {
        this.accept(await this.step());
      } catch (error) {
        this.end ??= { failure: { error } };
      }
      wake();
    }
    this.isReading = false;
  }

  private async step(): Promise<IteratorResult<unknown>> {
    this.iterator ??= (this.items as AsyncIterable<unknown>)[Symbol.asyncIterator]();
    return await this.iterator.next();
  }

  private accept({ done, value }: IteratorResult<unknown>): void {
    if (done) this.end ??= { failure: undefined };
    else {
      this.reuse.see(value);
      this.ready.push(value);
    }
  }
}
