import { codec, isThenable, type JobRun, type LoadedJob } from '../../../core/index.js';
import type { Chunk, LoopContext } from './chunk.js';
import { ALERT, Alert, Control, POSITION } from './control.js';
import { reduceRange, runRange } from './inner-loop.js';
import type { Combine } from './reduction.js';
import { ReuseWatch } from './reuse.js';

/** One run of a chunk, and the context that its iterations get. */
export class Iterations implements LoopContext<unknown> {
  readonly idempotencyKey = undefined;
  done = 0;
  /** The results, or their reduction so far. */
  readonly values: unknown[] = [];
  readonly buffers: object[] = [];
  readonly data: unknown;
  private readonly control: Control;
  private readonly line: Int32Array;
  private readonly items: unknown[] | undefined;
  private readonly reuse = new ReuseWatch('results');
  private count: number;

  constructor(
    private readonly run: JobRun,
    private readonly chunk: Chunk,
    private readonly body: LoadedJob['body'],
    private readonly combine: Combine | undefined,
  ) {
    this.control = new Control(chunk.plan.control);
    this.line = this.control.lineOf(chunk.slot);
    this.items = chunk.items && codec.unbundle(chunk.items);
    [this.data] = codec.unbundle(chunk.plan.data);
    this.control.begin(chunk.slot);
    this.count = Math.min(chunk.count, this.control.limit - chunk.start);
  }

  get index(): number {
    return this.chunk.start + (this.line[POSITION] as number);
  }

  get attempt(): number {
    return 1;
  }

  get traceparent(): string | undefined {
    return this.run.traceparent;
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
    while (this.done < this.count && (this.line[ALERT] === 0 || this.mayGoOn())) {
      const value = this.runSome();
      if (isThenable(value)) return value;
      this.keep(value);
    }
    return undefined;
  }

  keep(value: unknown): void {
    const { values, combine } = this;
    const { into, collects } = this.chunk.plan;
    if (into) into[0][this.index - into[1]] = value;
    if (collects) {
      this.reuse.see(value);
      values.push(value);
    } else if (combine) values[0] = this.done === 0 ? value : combine(values[0], value);
    this.done++;
  }

  /** Runs one iteration or more, and returns the value of the last, which is still to be kept. */
  private runSome(): unknown {
    const { body, items, values, combine, line, done } = this;
    const { start, plan } = this.chunk;
    const { into, reduce } = plan;
    const last = this.count - 1;
    line[POSITION] = done;
    try {
      if (items) return body(items[done], this);
      if (!combine) return runRange(body, this, line, start, last, into?.[0], start - (into?.[1] ?? 0));
      if (into || typeof reduce !== 'string' || typeof values[0] !== 'number') return body(start + done, this);
      const total = Float64Array.of(values[0]);
      const value = reduceRange(body, this, line, start, last, combine, total);
      values[0] = total[0];
      return value;
    } finally {
      this.done = line[POSITION] as number;
    }
  }

  private mayGoOn(): boolean {
    const { start, slot } = this.chunk;
    // One iteration is always done, so that work cannot be passed round for ever.
    if (this.control.takeAlert(slot) & Alert.GiveBack) this.count = Math.min(this.count, Math.max(this.done, 1));
    this.count = Math.min(this.count, this.control.limit - start);
    return this.done < this.count;
  }
}
