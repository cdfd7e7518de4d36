import {
  type CancelledError,
  type ContinuationOptions,
  Flag,
  isResolver,
  type ScopeNode,
  type Task,
  type TaskContext,
  TaskNode,
  type Watcher,
  warnOnce,
} from '../../../core/index.js';
import type { Definition } from '../engine/definition.js';
import type { StepWork } from '../engine/step.js';
import { adoptingDemand } from './body-promises.js';
import { Demand, decide, enter } from './demand.js';
import type { StepOptions } from './workflow-context.js';

/** What an operation is to do. A `fingerprint` is a digest of its input. */
export type Purpose = { readonly fingerprint?: string | undefined } & (
  | { readonly kind: 'step' | 'undo'; readonly work: StepWork }
  | { readonly kind: 'sleep' | 'receive'; readonly ms: number }
  | { readonly kind: 'child'; readonly definition: Definition; readonly input: string; id: string | undefined }
);

/** The pass of a body that an operation belongs to. */
export interface Pass extends ScopeNode {
  readonly workflow: string;
  /** The operations whose driver must look at them again. */
  readonly changed: Set<Operation>;
  /** Throws unless the body is running. */
  mustBeOpen(method: string): void;
  /** Somebody has begun to wait for an operation. */
  awaited(): void;
  stop(operation: Operation, cancellation: CancelledError): void;
}

/**
 * Something that a workflow's body has started, as the body sees it. It moves only when the history
 * says so. If the run leaves memory it never ends, and is simply forgotten together with the body.
 */
export class Operation extends TaskNode {
  /** What its entries know it by. It is set once the body can get no further. */
  key = -1;
  /** When it is next due: a wait's deadline, or the time of a step's next attempt. */
  dueAt = -Infinity;
  attempt = 1;
  /** Whether a child's run has been made. */
  isStarted = false;
  /** Set once it has been asked to stop. */
  cancellation: CancelledError | undefined;
  /** What a step's body has returned in this process, if that could not be its result. */
  returned: { value: unknown } | undefined;
  /** Who waits for a receive. */
  private readonly demand: Demand | undefined;
  private leaves: Map<Watcher, () => void> | undefined;
  private isInThen = false;
  private readonly resolvers: [onCompleted: object, onFailed: unknown][] = [];
  /** The combinators that it has been passed to. */
  private followers: TaskNode[] | undefined;

  constructor(
    private readonly pass: Pass,
    /** How many calls the body had made before, and in which microtask turn it made this one. */
    readonly index: number,
    readonly turn: number,
    readonly name: string,
    readonly purpose: Purpose,
    readonly options: StepOptions<unknown>,
    public since: number,
  ) {
    super(pass);
    if ('ms' in purpose) this.dueAt = since + purpose.ms;
    if (purpose.kind === 'receive') {
      this.demand = new Demand();
      this.demand.onChange = () => void (this.isDone || pass.changed.add(this));
    }
    this.step('start');
  }

  /** A wait has no effect, so it can end at once and needs no record of that. */
  get isWait(): boolean {
    return 'ms' in this.purpose;
  }

  /** Whether it is a receive that has lost a race, and that nothing has awaited since. */
  get isDormant(): boolean {
    return !!this.demand?.isAbandoned;
  }

  /** Whether the body awaits it, by itself or through a combinator that has not ended. */
  get isAwaited(): boolean {
    return [this, ...(this.followers ?? [])].some((task) => !task.isDone && task.flags & Flag.Observed);
  }

  // biome-ignore lint/suspicious/noThenProperty: a task stands in for a promise
  override then<A, B>(
    onCompleted?: ((value: unknown) => A | PromiseLike<A>) | null,
    onFailed?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.pass.awaited();
    if (!isResolver(onCompleted)) this.demand?.join();
    else this.enterRace(onCompleted, onFailed);
    this.isInThen = true;
    const promise = super.then(onCompleted, onFailed);
    this.isInThen = false;
    return promise;
  }

  override wait(timeout = Infinity): Promise<boolean> {
    if (timeout < Infinity) this.warnOfPart('wait(timeout)', 'Use race() with wf.sleep');
    return super.wait(timeout);
  }

  override continueWith<U>(
    body: (done: Task, ctx: TaskContext) => U | PromiseLike<U>,
    options?: ContinuationOptions,
  ): Task<U> {
    this.warnOfPart('continueWith', 'Its body runs again with each replay. Await the task, and then call wf.step');
    return super.continueWith(body, options);
  }

  override watch(watcher: Watcher): void {
    if (watcher instanceof TaskNode)
      this.followers = [...(this.followers ?? []).filter(({ isDone }) => !isDone), watcher];
    if (this.demand && !this.isInThen) (this.leaves ??= new Map()).set(watcher, this.demand.join());
    super.watch(watcher);
  }

  override unwatch(watcher: Watcher): void {
    super.unwatch(watcher);
    this.leaves?.get(watcher)?.();
    this.leaves?.delete(watcher);
  }

  /** This comes ahead of the machine, so that a cancel from outside the body changes nothing. */
  protected override withdraw(): void {
    this.pass.mustBeOpen('cancel');
  }

  protected override interrupt(cancellation: CancelledError): void {
    this.pass.stop(this, cancellation);
  }

  protected override release(): void {
    for (const [onCompleted, onFailed] of this.resolvers.splice(0))
      decide(this.state === 'completed' ? onCompleted : Object(onFailed));
  }

  /** The resolvers are those of a race that was written by hand, or of a promise that stands for this in one. */
  private enterRace(onCompleted: object, onFailed: unknown): void {
    const { demand } = this;
    if (!this.isDone) this.resolvers.push([onCompleted, onFailed]);
    else decide(this.state === 'completed' ? onCompleted : Object(onFailed));
    if (!demand) return;
    const leave = adoptingDemand()?.follow(demand) ?? demand.join();
    enter(onCompleted, leave);
    if (isResolver(onFailed)) enter(onFailed, leave);
  }

  private warnOfPart(part: string, fix: string): void {
    warnOnce(`Workflow "${this.pass.workflow}" calls ${part} on a task from wf, which is not durable. ${fix}.`);
  }
}
