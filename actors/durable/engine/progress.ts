import { ClosedError } from '../../../core/index.js';
import { decode } from '../../encoding/values.js';
import { markOf } from '../store/news.js';
import { mayBeFull } from '../store/pages.js';
import { isActive, type Store } from '../store/store.js';
import { unknownRun } from './results.js';

/** Those who follow what runs report. */
export class Followers {
  private readonly wakers = new Map<string, Set<() => void>>();
  private isClosed = false;

  constructor(
    private readonly store: Store,
    private readonly backOff: (error: unknown, failures: number) => Promise<void>,
  ) {}

  /** The values of a run, from the first until it has ended. */
  follow(id: string): AsyncIterableIterator<unknown> {
    const reader = { isLeft: false, isStale: true, resume: (): void => {} };
    const wake = (): void => {
      reader.isStale = true;
      reader.resume();
    };
    const values = this.read(id, reader, wake);
    const leave = values.return.bind(values);
    // A generator would put this off until its next value, which may be days away.
    values.return = (value) => {
      reader.isLeft = true;
      wake();
      return leave(value);
    };
    return values;
  }

  /** That run may have reported or ended. */
  wake(id: string): void {
    for (const wake of this.wakers.get(id) ?? []) wake();
  }

  /** So may the runs with those marks, or with none any run. */
  look(marks?: ReadonlySet<number>): void {
    for (const id of this.wakers.keys()) if (!marks || marks.has(markOf(id))) this.wake(id);
  }

  close(): void {
    this.isClosed = true;
    this.look();
  }

  private async *read(
    id: string,
    reader: { isLeft: boolean; isStale: boolean; resume(): void },
    wake: () => void,
  ): AsyncGenerator<unknown> {
    const wakers = this.wakers.get(id) ?? new Set();
    this.wakers.set(id, wakers.add(wake));
    try {
      for (let from = 0, failures = 0; !reader.isLeft; ) {
        if (this.isClosed) throw new ClosedError('The engine closed before the run ended. The run is kept.');
        reader.isStale = false;
        const page = await this.store.call('progress', { id, from }).catch((error) => this.backOff(error, ++failures));
        if (!page) continue;
        if (page.state === null) throw unknownRun(id);
        for (const { value } of page.values) yield decode(value);
        from += page.values.length;
        failures = 0;
        if (mayBeFull(page.values)) continue;
        if (!isActive(page.state)) return;
        if (!reader.isStale) await new Promise<void>((resolve) => (reader.resume = resolve));
      }
    } finally {
      if (wakers.delete(wake) && wakers.size === 0) this.wakers.delete(id);
    }
  }
}
