import { availableParallelism } from 'node:os';
import type { ResourceLimits } from 'node:worker_threads';
import * as check from '../check.js';
import type { Ports } from '../ports.js';
import { realLocalPorts } from '../real-ports.js';
import { mustBe } from '../show.js';
import { isJobThread } from '../threads/channel/channel.js';
import type { JobHost } from '../threads/job-run.js';
import { RealThreads } from '../threads/real-threads.js';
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
}

const checkSize = check.number('a number of megabytes above 0', (n) => n > 0);
const LIMIT_CHECKS = {
  maxOldGenerationSizeMb: checkSize,
  maxYoungGenerationSizeMb: checkSize,
  codeRangeSizeMb: checkSize,
  stackSizeMb: checkSize,
};

const CHECKS = {
  threads: check.count(1),
  minThreads: check.count(0),
  idleTimeout: check.time,
  maxQueue: check.limit,
  resourceLimits: (value: unknown, name: string) => check.options(value, LIMIT_CHECKS, name),
};

const realPorts = (): Ports => ({ ...realLocalPorts(), threads: new RealThreads() });

/** A dispatcher that meets the outside world through these ports. */
export function createRoot(ports: Ports, options?: DispatcherOptions): RootScope {
  check.options(options, CHECKS);
  const { minThreads = 0, idleTimeout = 10_000, maxQueue = 2 ** 20, resourceLimits } = options ?? {};
  const threads = options?.threads ?? Math.max(availableParallelism(), minThreads);
  if (minThreads > threads) throw new RangeError(mustBe('minThreads', `at most "threads" (${threads})`, minThreads));
  return new RootScope(new Runtime(ports, taskFactory, { threads, minThreads, idleTimeout, maxQueue, resourceLimits }));
}

/** Makes the root scope, which owns tasks and maps jobs to worker threads. Threads start on demand. */
export function createDispatcher(options?: DispatcherOptions): Dispatcher {
  if (isJobThread) {
    throw new Error(
      "createDispatcher was called on a dispatcher's own thread, which would start threads without end. " +
        "Move the jobs to a module of their own, or guard the call with isMainThread from 'node:worker_threads'.",
    );
  }
  return createRoot(realPorts(), options);
}

/** The root for tasks that a job runs on its own thread. */
export function createThreadScope({ ports }: JobHost, options: DispatcherOptions): RootScope {
  const root = createRoot({ ...ports, threads: ports.threads ?? new RealThreads() }, options);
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
