import { cancellationFor, Fifo, Flag, type JobDefinition, type Scope, type TaskNode } from '../../../core/index.js';
import type { Loop } from './loop.js';
import type { LoopOptions } from './options.js';
import type { Source } from './source.js';
import { startLoop } from './start.js';

/** The results of a loop, which reads no further ahead than its consumer allows. */
export async function* streamLoop<O>(
  scope: Scope,
  source: Source,
  job: JobDefinition,
  options: LoopOptions<unknown>,
): AsyncGenerator<O, void, undefined> {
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
  const task = startLoop(scope, source, job, options, extras, () => {}) as TaskNode;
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
    // The cancel came too late to change the outcome, but values have been dropped.
    if (task.cancelRequested) throw cancellationFor(undefined);
  } finally {
    task.cancel('the loop over its values was left.');
    await task.wait();
    task.unclaim();
  }
}
