import { availableParallelism } from 'node:os';
import type { ResourceLimits } from 'node:worker_threads';
import * as check from '../check.js';
import type { Ports } from '../ports.js';
import { realLocalPorts } from '../real-ports.js';
import { mustBe, show } from '../show.js';
import { keep, notCloneable, type Packed } from '../threads/codec/codec.js';
import { serialize } from '../threads/codec/serialize.js';
import { Isolations } from '../threads/isolations.js';
import type { JobHost } from '../threads/job-run.js';
import { requireProcesses } from '../threads/process/start-process.js';
import type { Isolation, RecycleOptions } from '../threads/thread.js';
import { isJobProcess, isJobThread } from '../threads/whereabouts.js';
import { warnOnce } from '../warning.js';
import { type Dispatcher, RootScope } from './dispatcher.js';
import { Runtime } from './runtime.js';
import { taskFactory } from './task-factory.js';

/** The options of `createDispatcher`. */
export interface DispatcherOptions {
  /** The most threads in the pool. Default: the number of cores. */
  threads?: number | undefined;
  /** Threads that start at once and never retire. Default: 0. */
  minThreads?: number | undefined;
  /** How long a thread may be idle before it retires. Default: 10,000. */
  idleTimeout?: number | undefined;
  /** The most jobs that may wait. Default: 2^20. */
  maxQueue?: number | undefined;
  /** Each thread's limits, as for Node's `Worker`. Default: Node's. */
  resourceLimits?: ResourceLimits | undefined;
  /** With `'process'`, each thread is a child process, which contains any failure. Default: `'thread'`. */
  isolation?: Isolation | undefined;
  /** Copied now, and given to what `perThread` opens on each thread. */
  threadData?: unknown;
  /** Added to the environment of each thread. `undefined` takes a variable away. */
  env?: Readonly<Record<string, string | undefined>> | undefined;
  /** When a thread of the pool is replaced by a fresh one. Default: never. */
  recycle?: RecycleOptions | undefined;
}

const checkSize = check.number('a number of megabytes above 0', (n) => n > 0);
const LIMIT_CHECKS = {
  maxOldGenerationSizeMb: checkSize,
  maxYoungGenerationSizeMb: checkSize,
  codeRangeSizeMb: checkSize,
  stackSizeMb: checkSize,
};

export const checkIsolation = check.oneOf('thread', 'process');

const checkVariable = check.that(
  'a string with no U+0000, or undefined',
  (value) => value === undefined || (typeof value === 'string' && !value.includes('\0')),
);

function checkEnv(env: unknown, name: string): void {
  if (typeof env !== 'object' || env === null || Array.isArray(env))
    throw new TypeError(mustBe(name, 'an object', env));
  for (const [key, value] of Object.entries(env)) {
    if (!/^[^=\0]+$/.test(key)) throw new TypeError(`"${name}" has ${show(key)}, which cannot name a variable.`);
    checkVariable(value, `${name}.${key}`);
  }
}

const CHECKS = {
  threads: check.count(1),
  minThreads: check.count(0),
  idleTimeout: check.time,
  maxQueue: check.limit,
  resourceLimits: (value: unknown, name: string) => check.options(value, LIMIT_CHECKS, name),
  isolation: checkIsolation,
  threadData: () => {},
  env: checkEnv,
  recycle: (value: unknown, name: string) => check.options(value, { jobs: check.limit, memoryMb: checkSize }, name),
};

function keepThreadData({ threadData, isolation }: DispatcherOptions): Packed {
  const kept = keep(threadData, 'threadData', 'the dispatcher');
  try {
    if (isolation === 'process') serialize(kept);
  } catch (error) {
    throw notCloneable('threadData', 'the dispatcher', error);
  }
  return kept;
}

const realPorts = (): Ports => ({ ...realLocalPorts(), threads: new Isolations() });

/** A dispatcher that meets the outside world through these ports. */
export function createRoot(ports: Ports, options: DispatcherOptions = {}): RootScope {
  check.options(options, CHECKS);
  const { minThreads = 0, idleTimeout = 10_000, maxQueue = 2 ** 20, resourceLimits, isolation = 'thread' } = options;
  const { threads = Math.max(availableParallelism(), minThreads), env, recycle } = options;
  if (minThreads > threads) throw new RangeError(mustBe('minThreads', `at most "threads" (${threads})`, minThreads));
  const copies = { threadData: keepThreadData(options), env: env && { ...env }, recycle: recycle && { ...recycle } };
  const settings = { threads, minThreads, idleTimeout, maxQueue, resourceLimits, isolation, ...copies };
  return new RootScope(new Runtime(ports, taskFactory, settings));
}

/** Makes the root scope, which owns tasks and maps jobs to worker threads. Threads start on demand. */
export function createDispatcher(options?: DispatcherOptions): Dispatcher {
  if (isJobThread) {
    const guard = isJobProcess ? '' : ", or guard the call with isMainThread from 'node:worker_threads'";
    throw new Error(
      "createDispatcher was called on a dispatcher's own thread, which would start threads without end. " +
        `Move the jobs to a module of their own${guard}.`,
    );
  }
  if (options?.isolation === 'process') requireProcesses();
  const root = createRoot(realPorts(), options);
  if (options?.env?.TZ !== undefined && options.env.TZ !== process.env.TZ && options.isolation !== 'process') {
    warnOnce(
      "Threads share the time zone of their process, so env.TZ changes no date there. Use isolation: 'process'.",
    );
  }
  return root;
}

/** The root for tasks that a job runs on its own thread. */
export function createThreadScope({ ports, resources }: JobHost, options: DispatcherOptions): RootScope {
  const root = createRoot(
    { ...ports, threads: ports.threads ?? new Isolations() },
    { ...options, threadData: resources.threadData },
  );
  const { pool } = root.runtime;
  const close = (): unknown => {
    pool.close();
    return pool.departures.settled();
  };
  // Its threads end with this one, which must therefore let them close first.
  const threads = { open() {}, close };
  pool.onOpened = () => void resources.get(threads);
  ports.probe?.opened(root);
  return root;
}

/** A root on the same ports for tasks that may be dropped unfinished, so that `runtime` does not count them. */
export function createShadowScope({ ports: { probe, ...ports }, events }: Runtime): RootScope {
  const root = createRoot(ports, { threads: 1 });
  // Their faults are on record. Only a listener's error is news.
  root.runtime.events.unheard = (error, task) => task?.state === 'faulted' || events.report(error, task);
  return root;
}

/** An owner for a task that has no scope to ask, such as `all([])`. It never starts a thread. */
export function createSpareScope(): RootScope {
  return createRoot(realPorts(), { threads: 1 });
}
