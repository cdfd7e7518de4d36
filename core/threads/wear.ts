import type * as V8 from 'node:v8';
import { builtIn } from '../libraries.js';
import type { RecycleOptions } from './thread.js';
import { isJobProcess } from './whereabouts.js';

const MB = 2 ** 20;

/** Tells, on a thread, when it has reached a limit of `recycle`. */
export class Wear {
  private jobs = 0;
  /** What a process took before it loaded anything of the user's. All that it gains may be a native library's leak. */
  private readonly baseline = isJobProcess ? process.memoryUsage.rss() : 0;

  constructor(private readonly limits: RecycleOptions) {}

  countJob(): void {
    this.jobs++;
  }

  /** Whether the job that is ending must be the last. */
  get isSpent(): boolean {
    const { jobs = Infinity, memoryMb = Infinity } = this.limits;
    return this.jobs >= jobs || (memoryMb < Infinity && this.memory() >= memoryMb * MB);
  }

  private memory(): number {
    const heap = builtIn<typeof V8>('v8').getHeapStatistics();
    const managed = heap.used_heap_size + heap.external_memory;
    return isJobProcess ? Math.max(managed, process.memoryUsage.rss() - this.baseline) : managed;
  }
}
