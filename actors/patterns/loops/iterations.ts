import { isThenable, type JobDefinition, type JobRun, unbundle } from '../../../core/index.js';
import type { Chunk, LoopContext } from './chunk.js';
import { Alert, alertOf, Control, positionOf } from './control.js';
import type { Combine } from './reduction.js';

/** One run of a chunk, and the context that its iterations get. */
export class Iterations implements LoopContext<unknown> {
  index = 0;
  done = 0;
  /** The results, or their reduction so far. */
  readonly values: unknown[] = [];
  readonly buffers: object[] = [];
  readonly data: unknown;
  private readonly control: Control;
  private readonly items: unknown[] | undefined;
  private count: number;

  constructor(
    private readonly run: JobRun,
    private readonly chunk: Chunk,
    private readonly body: JobDefinition['body'],
    private readonly combine: Combine | undefined,
  ) {
    this.control = new Control(chunk.plan.control);
    this.items = chunk.items && unbundle(chunk.items);
    [this.data] = unbundle(chunk.plan.data);
    this.control.begin(chunk.slot);
    this.count = Math.min(chunk.count, this.control.limit - chunk.start);
  }

  get attempt(): number {
    return 1;
  }

  get cancelRequested(): boolean {
    return this.run.cancelRequested;
  }

  get signal(): AbortSignal {
    return this.run.signal;
  }

  throwIfCancelled(): void {
    this.run.throwIfCancelled();
  }

  sleep(ms: number): Promise<void> {
    return this.run.sleep(ms);
  }

  progress(): void {}

  transfer<T>(value: T, buffers: readonly object[]): T {
    this.buffers.push(...buffers);
    return value;
  }

  break(): void {
    this.control.breakAt(this.index);
  }

  stop(): void {
    this.control.stop();
  }

  /** Runs iterations until there are no more, or one returns a promise. */
  advance(): PromiseLike<unknown> | undefined {
    while (this.mayGoOn(this.done)) {
      const pending = this.sprint();
      if (pending) return pending;
    }
    return undefined;
  }

  /** Does for the value of a promise what `sprint` does for any other. */
  keep(value: unknown): void {
    const { values, combine } = this;
    const { into, collects } = this.chunk.plan;
    if (into) into[0][this.index - into[1]] = value;
    if (collects) values.push(value);
    else if (combine) values[0] = this.done === 0 ? value : combine(values[0], value);
    this.done++;
  }

  /** Runs at least one iteration, and goes on until an alert. Every load that can stay outside this loop does. */
  private sprint(): PromiseLike<unknown> | undefined {
    const { body, items, combine, values, count } = this;
    const { start, slot, plan } = this.chunk;
    const { collects } = plan;
    const [into, origin] = plan.into ?? [undefined, 0];
    const { words } = this.control;
    const [alert, position] = [alertOf(slot), positionOf(slot)];
    let total = values[0];
    let at = this.done;
    try {
      do {
        const index = start + at;
        words[position] = at;
        this.index = index;
        const value = body(items === undefined ? index : items[at], this);
        if (typeof value === 'object' && isThenable(value)) return value;
        if (into !== undefined) into[index - origin] = value;
        if (combine !== undefined) total = at === 0 ? value : combine(total, value);
        else if (collects) values.push(value);
      } while (++at < count && words[alert] === 0);
      return undefined;
    } finally {
      this.done = at;
      if (combine && at > 0) values[0] = total;
    }
  }

  private mayGoOn(at: number): boolean {
    const { start, slot } = this.chunk;
    // One iteration is always done, so that work cannot be passed round for ever.
    if (this.control.takeAlert(slot) & Alert.GiveBack) this.count = Math.min(this.count, Math.max(at, 1));
    this.count = Math.min(this.count, this.control.limit - start);
    return at < this.count;
  }
}
