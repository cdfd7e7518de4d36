import type { TaskContext } from './scope.js';
import { ScopeNode } from './scope-node.js';
import type { TaskNode } from './task-node.js';

/** A task that has a scope of its own. */
export interface ParentTask extends TaskNode {
  /** Called once its context has ended, with the children whose faults nobody observed. */
  contextEnded(unobserved: TaskNode[] | undefined): void;
}

/** The scope of one attempt of a task. */
export class Context extends ScopeNode implements TaskContext {
  constructor(
    readonly task: ParentTask,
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

  protected ended(unobserved: TaskNode[] | undefined): void {
    this.task.contextEnded(unobserved);
  }
}

/** One error for the faults of these tasks: their own if they share it, else an `AggregateError`. */
export function combineFaults(tasks: readonly TaskNode[], parent: TaskNode): unknown {
  const errors = [...new Set(tasks.map((task) => task.outcome))];
  if (errors.length === 1) return errors[0];
  return new AggregateError(errors, `${tasks.length} tasks of "${parent.name}" faulted, and nobody observed them.`);
}
