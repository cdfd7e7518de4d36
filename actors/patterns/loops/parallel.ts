import { isSharedArrayBuffer, isTypedArray } from 'node:util/types';
import {
  checkCount,
  checkFunction,
  checkNumber,
  checkOptions,
  checkThat,
  DISPATCH_CHECKS,
  type DispatchOptions,
  Fifo,
  Flag,
  isJob,
  type Job,
  type JobContext,
  type JobDefinition,
  mustBe,
  readJob,
  referTo,
  type Scope,
  scopeNode,
  type Task,
  type TaskContext,
  type TaskNode,
} from '../../../core/index.js';
import { type LoopContext, type Plan, REDUCERS } from './chunk.js';
import { Loop, type LoopProgress, type Sink } from './loop.js';
import { ItemSource, type Items, RangeSource, type Source } from './source.js';

/** The options of every loop. `timeout` limits the whole loop. */
export interface LoopOptions<Data = undefined>
  extends Pick<DispatchOptions, 'name' | 'signal' | 'timeout' | 'grace' | 'priority'> {
  /** The most iterations that run at once. Default: the dispatcher's `threads`. */
  concurrency?: number | undefined;
  /** What each iteration finds as `ctx.data`. It is copied for each chunk, so share what is large. */
  data?: Data | undefined;
  /** Hears the task's progress. */
  onProgress?: ((progress: LoopProgress) => void) | undefined;
}

/** The options of `parallelFor`. */
export interface ForOptions<O, Data = undefined> extends LoopOptions<Data> {
  /** A typed array on a `SharedArrayBuffer`. The result for `from + n` goes to its place `n`. */
  into?: (ArrayBufferView & { readonly length: number }) | undefined;
  /** Combines the results, in index order. A job gets two, and must be associative and not await. */
  reduce?: keyof typeof REDUCERS | Job<[O, O], O> | undefined;
}

/** How a loop ended, if not by a fault or a cancel. */
export interface LoopResult<O = undefined> {
  /** False after a break or a stop. */
  readonly isCompleted: boolean;
  /** The lowest index that broke. */
  readonly breakIndex: number | undefined;
  /** What `reduce` gave, if any iteration ran. */
  readonly value: O | undefined;
}

type Body<I, O, Data> = Job<I, O, LoopContext<Data>>;

const { name, signal, timeout, grace, priority } = DISPATCH_CHECKS;
const CHECKS = {
  name,
  signal,
  timeout,
  grace,
  priority,
  concurrency: checkCount(1),
  data() {},
  onProgress: checkFunction,
};
const FOR_CHECKS = {
  ...CHECKS,
  into: checkThat(
    'a typed array on a SharedArrayBuffer',
    (value) => isTypedArray(value) && isSharedArrayBuffer(value.buffer),
  ),
  reduce: checkThat("'sum', 'min', 'max' or a job", (value) => isJob(value) || Object.hasOwn(REDUCERS, String(value))),
};
const checkIndex = checkNumber('a whole number', Number.isSafeInteger);

type Extras = Partial<Pick<Plan, 'collects' | 'into' | 'reduce'>> & { sink?: Sink; started?(loop: Loop): void };

function readBody(job: unknown): JobDefinition {
  const definition = readJob(job);
  if (definition.isGenerator)
    throw new TypeError(`"job" is a generator, which "${definition.name}" cannot be as a loop's body.`);
  return definition;
}

function startLoop<R>(
  scope: Scope,
  source: Source,
  job: JobDefinition,
  options: LoopOptions<unknown>,
  extras: Extras,
  finish: (loop: Loop) => R,
): Task<R> {
  const { pool, probe } = scopeNode(scope).runtime;
  const { name = job.name, signal, timeout, grace, priority, data, onProgress } = options;
  const { collects = false, into, reduce, sink } = extras;
  const concurrency = Math.min(options.concurrency ?? Infinity, pool.options.threads);
  const plan = { job: referTo(job, probe), data, collects, into, reduce };
  const body = async (ctx: TaskContext): Promise<R> => {
    const loop = new Loop(ctx, source, plan, sink, concurrency, { name, grace, priority });
    extras.started?.(loop);
    await loop.run();
    return finish(loop);
  };
  // Its body only waits for chunks, which have the grace.
  const task = scope.run(body, { name: `${name} loop`, signal, timeout, grace: (grace ?? 1_000) + 5_000 });
  if (onProgress) task.on('progress', onProgress);
  return task;
}

function resultOf<O>({ control: { breakIndex, isStopped } }: Loop, value?: O): LoopResult<O> {
  return { isCompleted: !isStopped && breakIndex === undefined, breakIndex, value };
}

/** Runs `job` for each whole number from `from` up to, but not including, `to`. */
export function parallelFor<O, Data = undefined>(
  scope: Scope,
  from: number,
  to: number,
  job: Body<number, O, Data>,
  options: ForOptions<NoInfer<O>, Data> = {},
): Task<LoopResult<O>> {
  checkIndex(from, 'from');
  checkIndex(to, 'to');
  checkOptions(options, FOR_CHECKS);
  const { into, reduce } = options;
  if (into && into.length < to - from)
    throw new RangeError(mustBe('into.length', `at least ${to - from}`, into.length));
  const reducer = typeof reduce === 'object' ? readJob(reduce) : undefined;
  const total: O[] = [];
  const combine = (a: O, b: O): unknown =>
    reducer
      ? reducer.body([a, b], undefined as unknown as JobContext)
      : REDUCERS[reduce as 'sum'](a as number, b as number);
  const accept = ([value]: unknown[]): void =>
    void (total[0] = (total.length > 0 ? combine(total[0] as O, value as O) : value) as O);
  const extras = {
    into: into && ([into, from] as unknown as Plan['into']),
    reduce: reducer ? referTo(reducer, scopeNode(scope).runtime.probe) : (reduce as 'sum' | undefined),
    ...(reduce && { sink: { accept } }),
  };
  return startLoop(scope, new RangeSource(from, to), readBody(job), options, extras, (loop) =>
    resultOf(loop, total[0]),
  );
}

/** Runs `job` for each item. The items are read as they are needed. */
export function parallelForEach<I, Data = undefined>(
  scope: Scope,
  items: Items<NoInfer<I>>,
  job: Body<I, unknown, Data>,
  options: LoopOptions<Data> = {},
): Task<LoopResult> {
  checkOptions(options, CHECKS);
  return startLoop(scope, new ItemSource(items), readBody(job), options, {}, (loop) => resultOf<undefined>(loop));
}

/** The results of `job` for the items, in their order. After a break they end at its index; after a stop, at the first gap. */
export function parallelMap<I, O, Data = undefined>(
  scope: Scope,
  items: Items<NoInfer<I>>,
  job: Body<I, O, Data>,
  options: LoopOptions<Data> = {},
): Task<O[]> {
  checkOptions(options, CHECKS);
  const results: O[] = [];
  const sink = { accept: (values: unknown[]) => void results.push(...(values as O[])) };
  return startLoop(scope, new ItemSource(items), readBody(job), options, { collects: true, sink }, () => results);
}

/** `parallelMap` as a stream, in bounded memory. It starts with the loop over it, and leaving that cancels it. */
export function parallelStream<I, O, Data = undefined>(
  scope: Scope,
  items: Items<NoInfer<I>>,
  job: Body<I, O, Data>,
  options: LoopOptions<Data> = {},
): AsyncIterable<O> {
  scopeNode(scope);
  checkOptions(options, CHECKS);
  const [source, body] = [new ItemSource(items), readBody(job)];
  return (async function* stream() {
    const batches = new Fifo<unknown[]>();
    let wake: (() => void) | undefined;
    let loop: Loop | undefined;
    const sink = {
      position: 0,
      accept(values: unknown[]): void {
        batches.push(values);
        wake?.();
      },
    };
    const extras = { collects: true, sink, started: (started: Loop) => void (loop = started) };
    const task = startLoop(scope, source, body, options, extras, () => {}) as TaskNode;
    task.mark(Flag.Claimed);
    task.watch({ taskEnded: () => wake?.() });
    try {
      while (!task.cancelRequested && (batches.size > 0 || !task.isDone)) {
        const batch = batches.shift();
        if (!batch) await new Promise<void>((resolve) => (wake = resolve));
        for (const value of batch ?? []) if (!task.cancelRequested) yield value as O;
        sink.position += batch?.length ?? 0;
        loop?.deal();
      }
      await task;
    } finally {
      task.cancel('the loop over its values was left.');
      await task.wait();
      task.unclaim();
    }
  })();
}
