import {
  type Bundle,
  codec,
  type JobDefinition,
  referTo,
  type Scope,
  scopeNode,
  type Task,
  type TaskContext,
} from '../../../core/index.js';
import type { Plan } from './chunk.js';
import { Loop, type Sink } from './loop.js';
import type { LoopOptions } from './options.js';
import type { Source } from './source.js';

/** What sets one kind of loop apart. */
type Extras = Partial<Pick<Plan, 'collects' | 'into' | 'reduce'>> & {
  sink?: Sink | undefined;
  started?(loop: Loop, ctx: TaskContext): void;
};

/** Copies the data now. If it cannot cross, the function throws, so that the task faults and not the call. */
function keepData(data: unknown, name: string): () => Bundle {
  try {
    const copy = codec.clone(codec.bundle([data])) as Bundle;
    return () => copy;
  } catch (error) {
    return () => {
      throw codec.notCloneable('data', name, error);
    };
  }
}

/** Starts the task of a loop, whose result is what `finish` makes of it. */
export function startLoop<R>(
  scope: Scope,
  source: Source,
  job: JobDefinition,
  options: LoopOptions<unknown>,
  extras: Extras,
  finish: (loop: Loop) => R | Promise<R>,
): Task<R> {
  const { pool, probe } = scopeNode(scope).runtime;
  if (pool.options.isolation === 'process') {
    const problem =
      "A parallel loop steers its threads through shared memory, which isolation 'process' does not have.";
    throw new TypeError(
      `${problem} Dispatch a job for each item or chunk, or give the loop a dispatcher with threads.`,
    );
  }
  const { name = job.name, signal, timeout, grace, priority, data, onProgress } = options;
  const { collects = false, into, reduce, sink } = extras;
  const concurrency = Math.min(options.concurrency ?? Infinity, pool.options.threads);
  const keptData = keepData(data, job.name);
  const body = async (ctx: TaskContext): Promise<R> => {
    const plan = { job: referTo(job, probe), data: keptData(), collects, into, reduce };
    const loop = new Loop(ctx, source, plan, sink, concurrency, { name, grace, priority });
    extras.started?.(loop, ctx);
    await loop.run();
    return finish(loop);
  };
  // Its body only waits for its children, which have the grace.
  const task = scope.run(body, { name: `${name} loop`, signal, timeout, grace: Infinity });
  if (onProgress) task.on('progress', onProgress);
  return task;
}
