import { markOf } from '../store/news.js';

/** Looks at the store when told to, once at a time, and again if it is told to meanwhile or the look fails. */
export class Lookout {
  private isLooking = false;
  /** The marks of the runs that may have changed since the last look. */
  private stale: Set<number> | 'all' | undefined;

  constructor(
    /** Has the ids of the runs that somebody waits for. */
    private readonly waiters: ReadonlyMap<string, unknown>,
    private readonly action: (ids: string[], hasFailed: boolean) => Promise<void>,
    readonly backOff: (error: unknown, failures: number) => Promise<void>,
  ) {}

  /** With no `marks`, any run may have changed. */
  readonly look = (marks?: ReadonlySet<number>): void => {
    const { stale = [] } = this;
    this.stale = !marks || stale === 'all' ? 'all' : new Set([...stale, ...marks]);
    if (!this.isLooking) void this.keepLooking();
  };

  private async keepLooking(): Promise<void> {
    this.isLooking = true;
    for (let failures = 1; this.stale; ) {
      const { stale } = this;
      this.stale = undefined;
      const ids = [...this.waiters.keys()].filter((id) => stale === 'all' || stale.has(markOf(id)));
      try {
        if (ids.length > 0) await this.action(ids, failures > 1);
      } catch (error) {
        this.stale = 'all';
        await this.backOff(error, ++failures);
      }
    }
    this.isLooking = false;
  }
}
