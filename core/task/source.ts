import * as check from '../check.js';
import { scopeNode } from './base-scope.js';
import { Flag } from './flags.js';
import type { Scope, Task } from './task.js';
import { type ScopeNode, TaskNode } from './task-node.js';

/** A task and the means to settle it. Each function returns false if the task had already ended. */
export interface TaskSource<T> {
  readonly task: Task<T>;
  complete(value: T): boolean;
  fault(error: unknown): boolean;
  cancel(reason?: unknown): boolean;
}

/** The options of `createTaskSource`, which mean what they do for `run`. */
export interface TaskSourceOptions {
  name?: string | undefined;
  shield?: boolean | undefined;
  daemon?: boolean | undefined;
}

/** A task with no body: it is pending until somebody settles it. */
export class SourceTask<T> extends TaskNode<T> {
  constructor(
    owner: ScopeNode,
    readonly name: string,
  ) {
    super(owner);
  }

  override obstacle(_label: (task: TaskNode) => string): string {
    return 'is never settled';
  }

  settle(event: 'complete' | 'fault', outcome: unknown): boolean {
    this.step('start');
    if (this.isDone) return false;
    this.step(event, outcome);
    return true;
  }
}

const CHECKS = { name: check.string, shield: check.boolean, daemon: check.boolean };

/** Makes a task that is settled by hand. Its scope waits for it, and cancels it, like any other. */
export function createTaskSource<T = void>(scope: Scope, options?: TaskSourceOptions): TaskSource<T> {
  const owner = scopeNode(scope);
  check.options(options, CHECKS);
  const task = new SourceTask<T>(owner, options?.name ?? 'source');
  task.flags |= (options?.shield ? Flag.Shield : 0) | (options?.daemon ? Flag.Daemon : 0);
  owner.admit(task);
  return {
    task,
    complete: (value) => task.settle('complete', value),
    fault: (error) => task.settle('fault', error),
    cancel(reason) {
      if (task.isDone) return false;
      task.cancel(reason);
      return true;
    },
  };
}
