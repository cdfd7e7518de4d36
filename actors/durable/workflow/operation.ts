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
import type { Address } from '../engine/address.js';
import type { Definition } from '../engine/definition.js';
import type { StepWork } from '../engine/step.js';
import type { TransactionBody } from '../engine/transaction-step.js';
import { adopter, awaiter, type PromiseState, stateOf } from './body-promises.js';
import { type Branch, type Landmark, lineageOf } from './branch.js';
import { Demand, decide, enter } from './demand.js';
import type { StepOptions } from './workflow-context.js';

export interface ActorCall {
  readonly to: Address;
  readonly kind: 'message' | 'ask';
  readonly method: string;
}

/** What an operation is to do. A `fingerprint` is a digest of its input. */
export type Purpose = { readonly fingerprint?: string | undefined } & (
  | { readonly kind: 'step' | 'undo'; readonly work: StepWork }
  | { readonly kind: 'step'; readonly transaction: TransactionBody }
  | { readonly kind: 'sleep' | 'receive'; readonly ms: number; readonly handler?: (payload: unknown) => unknown }
  | { readonly kind: 'child'; readonly definition: Definition; readonly input: string; id: string | undefined }
  /** A call of a durable actor is begun by a commit and ended by mail, as a child is. */
  | { readonly kind: 'child'; readonly call: ActorCall; readonly input: string; id: string | undefined }
);

/** Where in a body a call was made. */
export interface Site {
  /** How many calls the body had made before. */
  readonly index: number;
  /** How many microtasks had passed in this window, and how many its own branch had gone through. */
  readonly turn: number;
  readonly depth: number;
  readonly branch: Branch;
}

/** The pass of a body that an operation belongs to. */
export interface Pass extends ScopeNode {
  readonly workflow: string;
  /** How many windows it has had. */
  readonly windows: number;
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
  readonly index: number;
  readonly landmark: Landmark;
  /** The `idempotencyKey`, or a child's seed, that it has kept through a retry of the run. */
  pinned: string | undefined;
  /** Whether an attempt's body has returned, as far as the history tells. */
  hasHappened = false;
  /** Whether an attempt has ended without saying if its effect took place. */
  isInDoubt = false;
  /** When it is next due: a wait's deadline, or the time of a step's next attempt. */
  dueAt = -Infinity;
  attempt = 1;
  /** Whether a child's run has been made. */
  isStarted = false;
  /** Whether the handler of a `wf.answer` is at work, so that no other message may be taken. */
  isAnswering = false;
  /** Set once it has been asked to stop. */
  cancellation: CancelledError | undefined;
  /** What a step's body has returned in this process, if that could not be its result. */
  returned: { value: unknown } | undefined;
  /** Who waits for a receive. */
  private readonly demand: Demand | undefined;
  private leaves: Map<Watcher, () => void> | undefined;
  /** The window in which it was last awaited again, and whether it was given up within that too, and so had no chance. */
  private wokeIn = -1;
  private isPolled = false;
  /** The promises of the functions and callbacks that stand between it and whoever waits. */
  private readonly wrappers: PromiseState[] = [];
  private isInThen = false;
  private readonly resolvers: [onCompleted: object, onFailed: unknown][] = [];
  /** The combinators that it has been passed to. */
  private followers: TaskNode[] | undefined;

  constructor(
    private readonly pass: Pass,
    readonly site: Site,
    readonly name: string,
    readonly purpose: Purpose,
    readonly options: StepOptions<unknown>,
    public since: number,
  ) {
    super(pass);
    this.index = site.index;
    const lineage = lineageOf(
      site.branch,
      `${purpose.kind} ${purpose.kind === 'sleep' ? '' : (purpose.fingerprint ?? '')} ${name}`,
    );
    this.landmark = { call: `${purpose.kind} ${name}`, key: -1, isCrowded: false, lineage };
    if ('ms' in purpose) this.dueAt = since + purpose.ms;
    if (purpose.kind === 'receive') {
      this.demand = new Demand();
      this.demand.onChange = () => this.demandChanged();
    }
    this.step('start');
  }

  /** What its entries know it by. It is set once the body can get no further. */
  get key(): number {
    return this.landmark.key;
  }

  set key(key: number) {
    this.landmark.key = key;
  }

  get kind(): Purpose['kind'] {
    return this.purpose.kind;
  }

  /** A wait has no effect, so it can end at once and needs no record of that. */
  get isWait(): boolean {
    return 'ms' in this.purpose;
  }

  /** What a body that waits for it waits for, in the words of a simulation's reports. */
  get description(): string {
    const { purpose, name } = this;
    if (!('ms' in purpose)) return `${purpose.kind} "${name}"`;
    if (purpose.kind === 'sleep') return `a sleep of ${purpose.ms} ms`;
    return `a message "${name}"${purpose.ms < Infinity ? ` within ${purpose.ms} ms` : ''}`;
  }

  /** Whether it is a receive that has lost a race, and that nothing has awaited since. */
  get isDormant(): boolean {
    return !!this.demand?.isAbandoned && !this.isPolled;
  }

  /** Whether all that waits for it does so from behind a function or a callback, which has itself lost a race. */
  get isOrphaned(): boolean {
    const ends = this.wrappers.flatMap(({ awaitedEnds }) => awaitedEnds);
    return ends.length > 0 && ends.every(({ demand }) => demand.isAbandoned);
  }

  /** Whether it has been given callbacks, and nothing awaits it or them. */
  get isDetached(): boolean {
    const isHeld = this.resolvers.length > 0 || !!this.followers?.length;
    return !isHeld && this.wrappers.length > 0 && this.wrappers.every(({ awaitedEnds }) => awaitedEnds.length === 0);
  }

  /** A newer receive of its type has been made, which must not be kept waiting by a poll that has ended. */
  stopPolling(): void {
    this.isPolled = false;
    if (!this.isDone) this.pass.changed.add(this);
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
    const wrapper = isResolver(onCompleted) ? this.demand && awaiter() : stateOf(promise);
    if (wrapper) this.wrappers.push(wrapper);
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

  private demandChanged(): void {
    const { pass } = this;
    if (this.demand?.isAbandoned) this.isPolled = this.wokeIn === pass.windows;
    else this.wokeIn = pass.windows;
    if (!this.isDone) pass.changed.add(this);
  }

  /** The resolvers are those of a race that was written by hand, or of a promise that stands for this in one. */
  private enterRace(onCompleted: object, onFailed: unknown): void {
    const { demand } = this;
    if (!this.isDone) this.resolvers.push([onCompleted, onFailed]);
    else decide(this.state === 'completed' ? onCompleted : Object(onFailed));
    if (!demand) return;
    const leave = adopter()?.demand.follow(demand) ?? demand.join();
    enter(onCompleted, leave);
    if (isResolver(onFailed)) enter(onFailed, leave);
  }

  private warnOfPart(part: string, fix: string): void {
    warnOnce(`Workflow "${this.pass.workflow}" calls ${part} on a task from wf, which is not durable. ${fix}.`);
  }
}
