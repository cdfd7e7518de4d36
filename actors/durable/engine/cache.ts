import type { Runtime } from '../../../core/index.js';
import type { ClaimedRun } from '../store/store.js';
import type { Driver } from './definition.js';
import type { Inbox } from './inbox.js';

/** A run as it was when this engine parked it. */
export interface CachedRun {
  readonly run: Pick<ClaimedRun, 'id' | 'epoch' | 'seed'>;
  readonly driver: Driver;
  readonly inbox: Inbox;
}

/** Parked runs, so that the next event needs no replay. The one that has waited longest goes first. */
export class RunCache {
  private readonly runs = new Map<string, CachedRun>();

  constructor(
    private readonly capacity: number,
    private readonly runtime: Runtime,
  ) {}

  keep(cached: CachedRun): void {
    this.runs.set(cached.run.id, cached);
    if (this.runs.size > this.capacity) this.runs.delete(this.runs.keys().next().value as string);
  }

  /** Gives the run only if nobody has claimed it in between. Every claim raises the epoch. */
  take({ id, epoch, seed }: ClaimedRun): CachedRun | undefined {
    const cached = this.runs.get(id);
    this.runs.delete(id);
    if (cached?.run.epoch !== epoch - 1 || cached.run.seed !== seed) return undefined;
    return this.runtime.probe?.happens(`run "${id}" has left the cache, and is replayed`) ? undefined : cached;
  }

  clear(): void {
    this.runs.clear();
  }
}
