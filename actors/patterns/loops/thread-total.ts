import { codec, type Reference, type TaskContext } from '../../../core/index.js';
import type { Loop } from './loop.js';
import { reduceValues } from './run-chunk.js';

/** How many results of chunks are combined by one job. */
const BATCH = 64;

/** Like `Total`, for a reducer that only threads import. */
export class ThreadTotal {
  private readonly waiting: unknown[] = [];
  /** The total so far, if there is one. */
  private total: Promise<unknown[]> = Promise.resolve([]);
  private combine!: (values: unknown[]) => Promise<unknown[]>;
  private stop!: () => void;

  constructor(private readonly reducer: Reference) {}

  start(loop: Loop, ctx: TaskContext): void {
    const { reducer } = this;
    const options = { ...loop.options, name: reducer.name };
    this.stop = () => loop.control.stop();
    this.combine = async (values) =>
      codec.unbundle(await ctx.dispatch(reduceValues, { reducer, values: codec.bundle(values) }, options));
  }

  accept([value]: unknown[]): void {
    if (this.waiting.push(value) === BATCH) this.flush();
  }

  async finish(): Promise<unknown> {
    this.flush();
    return (await this.total)[0];
  }

  private flush(): void {
    const batch = this.waiting.splice(0);
    this.total = this.total.then((total) => {
      const values = [...total, ...batch];
      return values.length > 1 ? this.combine(values) : values;
    });
    this.total.catch(this.stop);
  }
}
