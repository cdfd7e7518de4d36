import { Fifo } from '../fifo.js';
import { cancellationFor } from '../task/errors.js';
import { Flag } from '../task/flags.js';
import type { StreamOptions } from '../task/options.js';
import type { ScopeNode } from '../task/task-node.js';
import type { JobDefinition } from '../threads/job.js';
import { Report } from '../threads/thread.js';
import { JobTask } from './job-task.js';

const DEFAULT_BUFFER = 16;

/** A generator job. It may be `buffer` values ahead, and gets one more for each that is taken. */
class StreamTask<O> extends JobTask<void> {
  readonly values = new Fifo<O>();
  wake: (() => void) | undefined = undefined;

  override get buffer(): number {
    return (this.options as StreamOptions).buffer ?? DEFAULT_BUFFER;
  }

  override reported(report: Report, value: unknown): void {
    if (report === Report.Message) {
      this.values.push(value as O);
      this.wake?.();
    } else if (report === Report.Garbled) this.cancel(value);
    else super.reported(report, value);
  }

  take(): O {
    this.worker?.thread.send(this, 1);
    return this.values.shift() as O;
  }
}

/** The values of a generator job, which starts with the loop over them and ends before it. */
export async function* streamOf<O>(
  owner: ScopeNode,
  job: JobDefinition,
  input: unknown,
  options: StreamOptions,
): AsyncGenerator<O, void, undefined> {
  const task = new StreamTask<O>(owner, job, options);
  task.mark(Flag.Claimed);
  task.submitWith(input).watch({ taskEnded: () => task.wake?.() });
  try {
    while (!task.cancelRequested && (task.values.size > 0 || !task.isDone)) {
      if (task.values.size > 0) yield task.take();
      else await new Promise<void>((resolve) => (task.wake = resolve));
    }
    await task;
    // A cancelled job may have returned all the same, but the loop has not had all its values.
    if (task.values.size > 0) throw cancellationFor(undefined);
  } finally {
    if (!task.isDone) task.cancel('the loop over its values was left.');
    await task.wait();
    task.unclaim();
  }
}
