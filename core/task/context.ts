import { BaseScope } from './base-scope.js';
import type { TaskContext } from './task.js';
import type { TaskNode } from './task-node.js';

/** The scope of one attempt of a task. */
export abstract class Context extends BaseScope implements TaskContext {
  constructor(
    readonly task: TaskNode,
    readonly attempt: number,
  ) {
    super(task.owner.runtime);
  }

  get cancelRequested(): boolean {
    return this.cancellation !== undefined;
  }

  throwIfCancelled(): void {
    if (this.cancellation) throw this.cancellation;
  }

  progress(value: unknown): void {
    if (!this.hasEnded) this.task.reportProgress(value);
  }
}

/** One error for the faults of these tasks: their own if they share it, else an `AggregateError`. */
export function combineFaults(tasks: readonly TaskNode[], parent: TaskNode): unknown {
  const errors = [...new Set(tasks.map((task) => task.outcome))];
  if (errors.length === 1) return errors[0];
  return new AggregateError(errors, `${tasks.length} tasks of "${parent.name}" faulted, and nobody observed them.`);
}
