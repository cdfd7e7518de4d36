import { cancellationFor } from '../task/errors.js';
import type { FinalState } from '../task/machine.js';
import type { ContinuationOptions } from '../task/options.js';
import type { TaskContext } from '../task/scope.js';
import type { Task } from '../task/task.js';
import { Flag, type TaskNode } from '../task/task-node.js';
import type { Watcher } from '../task/watchers.js';
import { LocalTask } from './local-task.js';

export type Sequel<T, U> = (done: Task<T>, ctx: TaskContext) => U | PromiseLike<U>;

/** The task of `continueWith`. */
export class Continuation<T, U> extends LocalTask<U> implements Watcher {
  private antecedent: TaskNode<T> | undefined;

  constructor(antecedent: TaskNode<T>, body: Sequel<T, U>, options: ContinuationOptions) {
    const run = (ctx: TaskContext): U | PromiseLike<U> => body(antecedent, ctx);
    super(antecedent.owner.nearestOpen(), run, { ...options, name: options.name ?? (body.name || 'continuation') });
    this.antecedent = antecedent;
  }

  override submit(): this {
    const antecedent = this.antecedent as TaskNode<T>;
    // A daemon ends only once its scope has no other work, so what follows it cannot count as work yet.
    if (antecedent.flags & Flag.Daemon || this.join()) antecedent.watch(this);
    return this;
  }

  override obstacle(label: (task: TaskNode) => string): string | undefined {
    return this.antecedent ? `waits for ${label(this.antecedent)}` : super.obstacle(label);
  }

  taskEnded(antecedent: TaskNode): void {
    this.antecedent = undefined;
    if (this.isDone) return;
    const { on } = this.options as ContinuationOptions;
    if (on !== undefined && ![on].flat().includes(antecedent.state as FinalState)) {
      this.cancel(cancellationFor(`it does not continue a task that is ${antecedent.state}.`));
    } else if (this.flags & Flag.Attached || this.join()) {
      antecedent.mark(Flag.Observed);
      this.proceed();
    }
  }

  protected override release(): void {
    super.release();
    this.antecedent?.unwatch(this);
    this.antecedent = undefined;
  }
}
