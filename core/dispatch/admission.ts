import { Fifo } from '../fifo.js';
import type { Scheduler } from '../ports.js';

/** Keeps the number of waiting jobs within `maxQueue`, and wakes producers as room appears. */
export class Admission {
  queued = 0;
  /** Places promised by `ready()`. They lapse after a turn, since a producer need not use its own. */
  private promised = 0;
  private lapsing = false;
  private readonly producers = new Fifo<() => void>();

  constructor(
    readonly limit: number,
    private readonly scheduler: Scheduler,
  ) {}

  /** Takes a place, or returns false if there is none. */
  enter(): boolean {
    if (this.queued >= this.limit) return false;
    this.queued++;
    if (this.promised > 0) this.promised--;
    return true;
  }

  leave(): void {
    this.queued--;
    if (this.producers.size > 0) this.wake();
  }

  /** For an owner that keeps the count itself. */
  setQueued(count: number): void {
    while (this.queued < count && this.enter());
    this.queued = count;
    if (this.producers.size > 0) this.wake();
  }

  ready(): Promise<void> {
    return new Promise((resolve) => {
      this.producers.push(resolve);
      this.wake();
    });
  }

  private wake(): void {
    while (this.producers.size > 0 && this.queued + this.promised < this.limit) {
      this.promised++;
      this.producers.shift()?.();
    }
    if (this.promised === 0 || this.lapsing) return;
    this.lapsing = true;
    this.scheduler.turn(() => {
      this.lapsing = false;
      this.promised = 0;
      this.wake();
    });
  }
}
