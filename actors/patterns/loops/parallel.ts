import { isSharedArrayBuffer, isTypedArray } from 'node:util/types';
import {
  check,
  DISPATCH_CHECKS,
  type Job,
  type JobDefinition,
  type LoadedJob,
  mustBe,
  type Reference,
  readJob,
  referTo,
  type Scope,
  scopeNode,
  type Task,
  type TaskContext,
} from '../../../core/index.js';
import type { LoopContext, Plan } from './chunk.js';
import type { Loop } from './loop.js';
import type { LoopOptions } from './options.js';
import { checkReducer, combinerOf, type ReducerName, Total } from './reduction.js';
import { ItemSource, type Items, RangeSource } from './source.js';
import { startLoop } from './start.js';
import { streamLoop } from './stream.js';
import { ThreadTotal } from './thread-total.js';

/** The options of `parallelFor`. */
export interface ForOptions<O, Data = undefined> extends LoopOptions<Data> {
  /** A typed array on a `SharedArrayBuffer`. The result for `from + n` goes to its place `n`. */
  into?: (ArrayBufferView & { readonly length: number }) | undefined;
  /** Combines the results, in index order. A job gets two, and must be associative and not await. */
  reduce?: ReducerName | Job<[O, O], O> | undefined;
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
  concurrency: check.limit,
  data() {},
  onProgress: check.callable,
};
const FOR_CHECKS = {
  ...CHECKS,
  into: check.that(
    'a typed array on a SharedArrayBuffer',
    (value) => isTypedArray(value) && isSharedArrayBuffer(value.buffer),
  ),
  reduce: checkReducer,
};
const checkIndex = check.number('a whole number', Number.isSafeInteger);

function readBody(job: unknown): JobDefinition {
  const definition = readJob(job);
  if (definition.isGenerator)
    throw new TypeError(`"job" must return one value, but "${definition.name}" is a generator.`);
  return definition;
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
  check.options(options, FOR_CHECKS);
  const { into, reduce } = options;
  if (into && into.length < to - from)
    throw new RangeError(mustBe('into.length', `at least ${to - from}`, into.length));
  const reducer = typeof reduce === 'object' ? readJob(reduce) : reduce;
  const planned = typeof reducer === 'object' ? referTo(reducer, scopeNode(scope).runtime.probe) : reducer;
  const onThreads = typeof reducer === 'object' && !reducer.body ? new ThreadTotal(planned as Reference) : undefined;
  const total = reducer && !onThreads ? new Total(combinerOf(reducer as ReducerName | LoadedJob)) : undefined;
  const extras = {
    into: into && ([into, from] as unknown as Plan['into']),
    reduce: planned,
    sink: total ?? onThreads,
    started: (loop: Loop, ctx: TaskContext) => onThreads?.start(loop, ctx),
  };
  const finish = (loop: Loop): LoopResult<O> | Promise<LoopResult<O>> =>
    onThreads?.finish().then((value) => resultOf(loop, value as O)) ?? resultOf(loop, total?.value as O);
  return startLoop(scope, new RangeSource(from, to), readBody(job), options, extras, finish);
}

/** Runs `job` for each item. The items are read as they are needed. */
export function parallelForEach<I, Data = undefined>(
  scope: Scope,
  items: Items<NoInfer<I>>,
  job: Body<I, unknown, Data>,
  options: LoopOptions<Data> = {},
): Task<LoopResult> {
  check.options(options, CHECKS);
  return startLoop(scope, new ItemSource(items), readBody(job), options, {}, (loop) => resultOf<undefined>(loop));
}

/** The results of `job` for the items, in their order. After a break they end at its index; after a stop, at the first gap. */
export function parallelMap<I, O, Data = undefined>(
  scope: Scope,
  items: Items<NoInfer<I>>,
  job: Body<I, O, Data>,
  options: LoopOptions<Data> = {},
): Task<O[]> {
  check.options(options, CHECKS);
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
  check.options(options, CHECKS);
  return streamLoop(scope, new ItemSource(items), readBody(job), options);
}
