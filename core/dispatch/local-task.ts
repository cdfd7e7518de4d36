import { CallerContext } from '../async-context.js';
import { Context, combineFaults } from '../task/context.js';
import { type CancelledError, cancellationFor, isCancellation } from '../task/errors.js';
import { Flag } from '../task/flags.js';
import { isThenable } from '../task/listeners.js';
import type { TaskOptions } from '../task/options.js';
import type { ScopeNode, TaskNode } from '../task/task-node.js';
import type { Body } from './runtime.js';
import { Stage, Work } from './work.js';

const LOCAL_GRACE = 5_000;

/** One run of a body on the event loop: its context, and how the body ended. */
class Attempt extends Context {
  declare readonly task: LocalTask<unknown>;
  ending: 'returned' | 'threw' | undefined = undefined;
  value: unknown = undefined;
  /** Settles after the body does. It serves to learn whether the body waits for its own end. */
  sequel: Promise<void> | undefined = undefined;

  returned(value: unknown): void {
    if (!this.ending) this.end('returned', value);
  }

  threw(error: unknown): void {
    if (!this.ending) this.end('threw', error);
    // The body was given up, so its task cannot carry this fault.
    else if (!isCancellation(error, this.cancellation as CancelledError)) this.runtime.events.report(error, this.task);
  }

  protected ended(unobserved: TaskNode[] | undefined): void {
    this.task.contextEnded(unobserved);
  }

  private end(ending: 'returned' | 'threw', value: unknown): void {
    this.ending = ending;
    this.value = value;
    this.sequel = undefined;
    if (ending === 'threw' && !this.cancellation) {
      this.cancelScope(cancellationFor(`its parent "${this.task.name}" faulted.`), false);
    }
    this.finishScope();
  }
}

/** The task of `scope.run`. */
export class LocalTask<T> extends Work<T> {
  context: Attempt | undefined = undefined;
  /** The body until it is needed no more, so that an ended task holds nothing of it; then its name. */
  private body: Body<T> | string;
  private caller: CallerContext | undefined = new CallerContext();

  constructor(owner: ScopeNode, body: Body<T>, options: TaskOptions) {
    super(owner, options);
    this.body = body;
  }

  get name(): string {
    return this.options.name ?? ((typeof this.body === 'string' ? this.body : this.body.name) || 'task');
  }

  get grace(): number {
    return this.options.grace ?? LOCAL_GRACE;
  }

  override get scope(): ScopeNode | undefined {
    return this.context;
  }

  enqueue(): void {
    this.owner.runtime.startSoon(this);
  }

  /** Runs an attempt, unless the task has ended while it waited. */
  begin(): void {
    const { caller } = this;
    if (!this.options.retry) this.caller = undefined;
    caller?.runInAsyncScope(this.runBody, this);
  }

  /** Called with the children whose faults nobody observed. */
  contextEnded(unobserved: TaskNode[] | undefined): void {
    const { ending, value } = this.context as Attempt;
    const threw = ending === 'threw';
    this.context = undefined;
    if (this.isOverdue) this.stage = Stage.TimedOut;
    if (unobserved && this.stage !== Stage.TimedOut && (!threw || this.isOwnCancellation(value))) {
      for (const child of unobserved) child.mark(Flag.Observed);
      this.attemptEnded(true, combineFaults(unobserved, this), true);
      return;
    }
    for (const child of unobserved ?? NONE) {
      if (child.outcome !== value) this.owner.runtime.events.reportUnlessObserved(child, Flag.Observed);
    }
    this.attemptEnded(threw, value);
  }

  protected askToStop(cancellation: CancelledError, kill: boolean): void {
    this.context?.cancelScope(cancellation, kill);
  }

  protected giveUp(): void {
    const { context } = this;
    if (!context || context.ending) return;
    this.owner.runtime.events.abandoned(this);
    context.threw(context.cancellation);
  }

  protected override release(): void {
    super.release();
    if (typeof this.body !== 'string') this.body = this.body.name;
    this.caller = undefined;
  }

  private runBody(): void {
    const body = this.owner.runtime.telemetry?.bind(this, this.body as Body<T>) ?? (this.body as Body<T>);
    const context = new Attempt(this, this.attempt);
    this.context = context;
    this.attemptBegan();
    // A listener for 'running' may have killed it.
    if (context.ending) return;
    this.owner.runtime.probe?.entered(this);
    let result: T | PromiseLike<T>;
    try {
      result = body(context);
      if (isThenable(result)) {
        context.sequel = Promise.resolve(result).then(context.returned.bind(context), context.threw.bind(context));
        return;
      }
    } catch (error) {
      context.threw(error);
      return;
    }
    context.returned(result);
  }
}

const NONE: readonly TaskNode[] = [];
