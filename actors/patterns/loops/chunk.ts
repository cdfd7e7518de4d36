// The job that runs some iterations of a loop on a thread.

import {
  type Bundle,
  bundle,
  defineJob,
  follow,
  isJob,
  isThenable,
  type JobContext,
  type JobDefinition,
  type JobRun,
  notCloneable,
  type Reference,
  unbundle,
} from '../../../core/index.js';
import { Alert, alertOf, Control, positionOf } from './control.js';

/** What the body of a loop can do. Annotate a job's `ctx` with it. */
export interface LoopContext<Data = undefined> extends JobContext {
  readonly index: number;
  /** The `data` option. */
  readonly data: Data;
  /** Every lower index still runs, and no higher one starts. */
  break(): void;
  /** No more iterations start. */
  stop(): void;
}

export const REDUCERS = {
  sum: (a: number, b: number): number => a + b,
  min: (a: number, b: number): number => Math.min(a, b),
  max: (a: number, b: number): number => Math.max(a, b),
};

/** What all the chunks of a loop have in common. */
export interface Plan {
  readonly job: Reference;
  readonly control: SharedArrayBuffer;
  readonly data: unknown;
  readonly collects: boolean;
  /** Where results go, and the index that belongs at its start. */
  readonly into: [array: { [index: number]: unknown }, origin: number] | undefined;
  readonly reduce: keyof typeof REDUCERS | Reference | undefined;
}

export interface Chunk {
  readonly plan: Plan;
  readonly slot: number;
  readonly start: number;
  readonly count: number;
  /** The inputs. Without them, each index is its own. */
  readonly items: Bundle | undefined;
}

export interface ChunkResult {
  /** How many iterations returned, from the first on. */
  readonly done: number;
  readonly elapsed: number;
  /** What the next iteration threw, if it did. */
  readonly thrown: Bundle | undefined;
}

type Combine = (a: unknown, b: unknown) => unknown;

class Iterations implements LoopContext<unknown> {
  index = 0;
  done = 0;
  /** The results, or their reduction so far. */
  readonly values: unknown[] = [];
  readonly buffers: object[] = [];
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
    this.count = Math.min(chunk.count, this.control.limit - chunk.start);
  }

  get data(): unknown {
    return this.chunk.plan.data;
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
    const { body, items, control } = this;
    const { start, slot } = this.chunk;
    const { words } = control;
    const [alert, position] = [alertOf(slot), positionOf(slot)];
    for (let at = this.done; at < this.count; at++) {
      if (words[alert] !== 0 && !this.mayGoOn(at)) break;
      words[position] = this.done = at;
      this.index = start + at;
      const value = body(items ? items[at] : start + at, this);
      if (typeof value === 'object' && isThenable(value)) return value;
      this.keep(value);
    }
    return undefined;
  }

  keep(value: unknown): void {
    const { values, combine } = this;
    const { into, collects } = this.chunk.plan;
    if (into) into[0][this.index - into[1]] = value;
    if (collects) values.push(value);
    else if (combine) values[0] = this.done === 0 ? value : combine(values[0], value);
    this.done++;
  }

  private mayGoOn(at: number): boolean {
    const { start, slot } = this.chunk;
    // One iteration is always done, so that work cannot be passed round for ever.
    if (this.control.takeAlert(slot) & Alert.GiveBack) this.count = Math.min(this.count, Math.max(at, 1));
    this.count = Math.min(this.count, this.control.limit - start);
    return at < this.count;
  }
}

/** Sends the values ahead of the result, so that one that cannot cross is found here, with its index. */
function sendValues(run: JobRun, iterations: Iterations, name: string): Error | undefined {
  const { values, buffers } = iterations;
  try {
    if (values.length > 0) run.progress(run.transfer(bundle(values), buffers));
    return undefined;
  } catch (error) {
    const culprit = values.findIndex((value) => !canCross(value));
    iterations.done = Math.max(culprit, 0);
    if (culprit > 0) run.progress(bundle(values.slice(0, culprit)));
    return notCloneable('result', name, (error as Error).cause);
  }
}

function canCross(value: unknown): boolean {
  try {
    structuredClone(bundle([value]));
    return true;
  } catch {
    return false;
  }
}

export const runChunk = defineJob(import.meta.url, 'chunk', async (chunk: Chunk, ctx): Promise<ChunkResult> => {
  const run = ctx as JobRun;
  const { clock, probe } = run.host.ports;
  const { job, reduce, control } = chunk.plan;
  const found = [job, ...(typeof reduce === 'object' ? [reduce] : [])].map((it) => follow(it, probe, 'Job', isJob));
  const [definition, reducer] = (found.some(isThenable) ? await Promise.all(found) : found) as [
    JobDefinition,
    JobDefinition?,
  ];
  const combine =
    typeof reduce === 'string' ? REDUCERS[reduce] : reducer && ((a: unknown, b: unknown) => reducer.body([a, b], run));
  const iterations = new Iterations(run, chunk, definition.body, combine as Combine | undefined);
  const began = clock.now();
  let thrown: unknown[] | undefined;
  try {
    for (let pending = iterations.advance(); pending; pending = iterations.advance()) iterations.keep(await pending);
  } catch (error) {
    thrown = [canCross(error) ? error : notCloneable('thrown value', job.name, error)];
    new Control(control).stop();
  }
  const stuck = sendValues(run, iterations, job.name);
  if (stuck) thrown = [stuck];
  return { done: iterations.done, elapsed: clock.now() - began, thrown: thrown && bundle(thrown) };
});
