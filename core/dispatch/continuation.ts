import { cancellationFor } from '../task/errors.js';
import { Flag } from '../task/flags.js';
import type { FinalState } from '../task/machine.js';
import type { ContinuationOptions } from '../task/options.js';
import { linkSignal } from '../task/signal-links.js';
import type { TaskContext } from '../task/task.js';
import type { TaskNode, Watcher } from '../task/task-node.js';
import { LocalTask } from './local-task.js';
import type { Sequel } from './runtime.js';

/** The task of `continueWith`. */
export class Continuation<T, U> extends LocalTask<U> implements Watcher {
  /** Whether it was accepted at the call, but joins its owner only when its antecedent ends. */
  isDeferred = false;
  private antecedent: TaskNode<T> | undefined = undefined;
  /** Whether it has taken the antecedent's fault off the owner, ahead of running. */
  private hasClaimed = false;

  constructor(antecedent: TaskNode<T>, body: Sequel<T, U>, options: ContinuationOptions) {
    const run = (ctx: TaskContext): U | PromiseLike<U> => {
      antecedent.mark(Flag.Observed);
      return body(antecedent, ctx);
    };
    super(antecedent.owner.nearestOpen(), run, { ...options, name: options.name ?? (body.name || 'continuation') });
    this.antecedent = antecedent;
  }

  override submit(): this {
    const antecedent = this.antecedent as TaskNode<T>;
    const { signal } = this.options;
    // A daemon ends only once its scope has no other work, so what follows it cannot count as work yet.
    const followsDaemon =
      !!(antecedent.flags & Flag.Daemon) || (antecedent instanceof Continuation && antecedent.isDeferred);
    this.isDeferred = followsDaemon && !antecedent.isDone && !signal?.aborted && !this.owner.isClosed;
    if (this.isDeferred && signal) linkSignal(signal, this);
    if (this.isDeferred || this.join()) antecedent.watch(this);
    return this;
  }

  override obstacle(label: (task: TaskNode) => string): string | undefined {
    return this.antecedent ? `waits for ${label(this.antecedent)}` : super.obstacle(label);
  }

  taskEnded(antecedent: TaskNode): void {
    if (this.isDone) return;
    const { on } = this.options as ContinuationOptions;
    if (on !== undefined && ![on].flat().includes(antecedent.state as FinalState)) {
      this.cancel(cancellationFor(`it does not continue a task that is ${antecedent.state}.`));
    } else if (this.flags & Flag.Attached || this.join()) {
      this.hasClaimed = !(antecedent.flags & Flag.Claimed);
      antecedent.mark(Flag.Claimed);
      this.proceed();
    }
  }

  protected override release(): void {
    super.release();
    const antecedent = this.antecedent as TaskNode<T>;
    this.antecedent = undefined;
    antecedent.unwatch(this);
    if (this.hasClaimed) antecedent.unclaim();
  }
}
