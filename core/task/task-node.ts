import { inspect } from 'node:util';
import * as check from '../check.js';
import type { TaskListeners } from '../dispatch/events.js';
import type { Runtime } from '../dispatch/runtime.js';
import { cascade } from './cascade.js';
import { type CancelledError, cancellationFor } from './errors.js';
import { Flag } from './flags.js';
import { Listeners } from './listeners.js';
import { type FinalState, INITIAL_PHASE, type Phase, type TaskEvent, type TaskState } from './machine.js';
import type { ContinuationOptions } from './options.js';
import { isResolver, PromiseStandIn, PromiseWatcher, type Resolver, settle } from './promise-watcher.js';
import { snapshotOf, tellEnd } from './snapshot.js';
import type { Scope, Task, TaskContext, TaskObserver, TaskSnapshot } from './task.js';

/** Hears of a task's end, once, after its listeners and before its owner. It must not throw. */
export interface Watcher {
  taskEnded(task: TaskNode): void;
}

/** A scope, as the tasks of the tree see it. `BaseScope` implements it, and documents each member. */
export interface ScopeNode extends Scope {
  readonly runtime: Runtime;
  readonly task: TaskNode | undefined;
  readonly cancellation: CancelledError | undefined;
  readonly childCount: number;
  readonly hasEnded: boolean;
  /** Whether its own work is done, so that only its children keep it open. */
  readonly isFinishing: boolean;
  readonly isClosed: boolean;
  nearestOpen(): ScopeNode;
  children(): TaskNode[];
  childAt(index: number): TaskNode | undefined;
  admit(task: TaskNode): boolean;
  detach(task: TaskNode): void;
  noteFault(task: TaskNode): void;
  forgetFault(task: TaskNode): void;
  cancelScope(reason: unknown, kill: boolean): void;
}

const checkEvent = check.oneOf('state', 'progress');
const checkSentEvent = check.oneOf('start', 'cancel');

/** What all tasks share: a place in the machine and in the tree. A subclass supplies the work. */
export abstract class TaskNode<T = unknown> implements Task<T> {
  readonly id: number;
  flags = 0;
  previousSibling: TaskNode | undefined = undefined;
  nextSibling: TaskNode | undefined = undefined;
  /** The result or error once done. Until then, the cancellation if one was requested. */
  outcome: unknown = undefined;
  private phase: Phase = INITIAL_PHASE;
  // A burst's cost is mostly the collector's, which copies all that each waiting task holds. So a promise that waits
  // alone has no `PromiseWatcher`: its `resolve` is here, and its `reject` beside it. And a field that few tasks need
  // is only declared, so that it takes no room until it is set.
  private watchers: Watcher | Set<Watcher> | Resolver | undefined = undefined;
  private rejectWatcher: Resolver | undefined = undefined;
  declare private listeners: TaskListeners | undefined;

  constructor(readonly owner: ScopeNode) {
    this.id = owner.runtime.created(this);
  }

  abstract get name(): string;

  /** Asks the running work to stop. Called for every request, so for a kill after a cancel too. */
  protected interrupt(cancellation: CancelledError, _kill: boolean): void {
    this.step('unwind', cancellation);
  }

  /** Takes work that has not started out of wherever it waits. Called once, ahead of the machine. */
  protected withdraw(): void {}

  /** Lets go of timers and the like. Called once, at the end, ahead of every listener. */
  protected release(): void {}

  /** The scope of its children, while it has one. */
  get scope(): ScopeNode | undefined {
    return undefined;
  }

  /** For a deadlock report: what keeps it from going on, apart from children and what its body awaits. */
  obstacle(_label: (task: TaskNode) => string): string | undefined {
    return undefined;
  }

  /** For a simulation: a way to make it fault, if its supervisor would deal with that now. */
  get weakness(): ((error: Error) => void) | undefined {
    return undefined;
  }

  get state(): TaskState {
    return this.phase.state;
  }

  get isDone(): boolean {
    return this.phase.isDone;
  }

  get cancelRequested(): boolean {
    return this.phase.cancelRequested;
  }

  get result(): T {
    if (this.state === 'completed') return this.outcome as T;
    if (this.isDone) throw this.error;
    throw new TypeError(`Task "${this.name}" is not done: it is still ${this.state}. Await it first.`);
  }

  get error(): unknown {
    if (!this.isDone || this.state === 'completed') return undefined;
    this.mark(Flag.Observed);
    return this.outcome;
  }

  get [Symbol.toStringTag](): string {
    return 'Task';
  }

  [inspect.custom](): string {
    return `Task { id: ${this.id}, name: ${inspect(this.name)}, state: '${this.state}' }`;
  }

  toJSON(): object {
    return { id: this.id, name: this.name, state: this.state };
  }

  start(): void {}

  cancel(reason?: unknown): void {
    if (!this.isDone && !this.cancelRequested) this.request(cancellationFor(reason), false);
  }

  kill(reason?: unknown): void {
    if (!this.isDone) this.request(cancellationFor(reason), true);
  }

  // biome-ignore lint/suspicious/noThenProperty: a task stands in for a promise
  then<A = T, B = never>(
    onCompleted?: ((value: T) => A | PromiseLike<A>) | null,
    onFailed?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.mark(Flag.Observed);
    this.owner.runtime.probe?.awaited(this);
    if (!isResolver(onCompleted) || !isResolver(onFailed)) return this.toPromise().then(onCompleted, onFailed);
    this.settleLater(onCompleted, onFailed);
    return new PromiseStandIn(this) as unknown as Promise<A | B>;
  }

  catch<B = never>(onFailed?: ((error: unknown) => B | PromiseLike<B>) | null): Promise<T | B> {
    return this.then(undefined, onFailed);
  }

  finally(onEnded?: (() => void) | null): Promise<T> {
    return this.then().finally(onEnded);
  }

  wait(timeout = Infinity): Promise<boolean> {
    check.time(timeout, 'timeout');
    const { clock, probe } = this.owner.runtime;
    probe?.awaited(this);
    return new Promise((resolve) => {
      const giveUp = (): void => {
        this.unwatch(watcher);
        resolve(false);
      };
      const deadline = timeout === Infinity || this.isDone ? undefined : clock.after(timeout, giveUp);
      if (deadline) probe?.timed(deadline, this.name, timeout);
      const watcher: Watcher = {
        taskEnded() {
          deadline?.cancel();
          resolve(true);
        },
      };
      this.watch(watcher);
    });
  }

  waitSync(_timeout: number): boolean {
    throw new TypeError(
      `waitSync is for dispatched tasks only: "${this.name}" needs the event loop that it would block. Use wait().`,
    );
  }

  continueWith<U>(
    body: (done: Task<T>, ctx: TaskContext) => U | PromiseLike<U>,
    options?: ContinuationOptions,
  ): Task<U> {
    return this.owner.runtime.tasks.continueWith(this, body, options);
  }

  on(event: 'state', listener: (state: 'running' | FinalState) => void): () => void;
  on<P>(event: 'progress', listener: (value: P) => void): () => void;
  on(event: 'state' | 'progress', listener: (value: never) => void): () => void {
    checkEvent(event, 'event');
    return this.ownListeners().on(event, listener as (value: unknown) => void);
  }

  send(event: { type: 'start' } | { type: 'cancel'; reason?: unknown }): void {
    checkSentEvent(event?.type, 'event.type');
    if (event.type === 'start') this.start();
    else this.cancel(event.reason);
  }

  getSnapshot(): TaskSnapshot<T> {
    return snapshotOf(this.phase, this.outcome);
  }

  subscribe(subscriber: TaskObserver<T> | ((snapshot: TaskSnapshot<T>) => void)): { unsubscribe(): void } {
    if (typeof subscriber !== 'object' || subscriber === null) check.callable(subscriber, 'observer');
    const observer: TaskObserver<T> = typeof subscriber === 'function' ? { next: subscriber } : subscriber;
    const finish = (snapshot: TaskSnapshot<T>): void => {
      if (snapshot.status === 'error' && observer.error) this.mark(Flag.Observed);
      tellEnd(observer, snapshot);
    };
    const unsubscribe = this.ownListeners().on('phase', (phase) => {
      const snapshot = snapshotOf<T>(phase, this.outcome);
      observer.next?.(snapshot);
      finish(snapshot);
    });
    finish(this.getSnapshot());
    return { unsubscribe };
  }

  /** Takes a transition of the machine. If it ends the task, `outcome` is the result or error. */
  step(event: TaskEvent, outcome?: unknown): void {
    const from = this.phase;
    const to = from.next[event];
    if (to === from) return;
    const { listeners } = this;
    this.phase = to;
    this.outcome = outcome;
    if (to.isDone) {
      if (listeners) this.listeners = undefined;
      this.release();
    }
    this.owner.runtime.events.stepped(this, listeners, from, to);
    if (to.isDone) cascade(TaskNode.announce, this);
  }

  /** Ends this running task in the state, and with the outcome, of one that is done. */
  endLike({ state, outcome }: { state: TaskState; outcome: unknown }): void {
    if (state === 'cancelled') this.step('cancel', outcome);
    this.step(state === 'completed' ? 'complete' : state === 'faulted' ? 'fault' : 'unwind', outcome);
  }

  /** The one way in for a cancel or a kill, whether from a caller, a signal or the parent. */
  request(cancellation: CancelledError, kill: boolean): void {
    if (kill) this.flags |= Flag.Killed;
    if (!this.isDone && !this.cancelRequested) {
      this.withdraw();
      this.step('cancel', cancellation);
    }
    if (!this.isDone) this.interrupt(this.outcome as CancelledError, kill);
  }

  /** Ends a new task that cannot be taken on. */
  refuse(event: 'cancel' | 'fault', error: Error): void {
    this.flags |= Flag.Refused;
    this.step(event, error);
  }

  /** Records who answers for a fault, now or to come. */
  mark(flag: typeof Flag.Observed | typeof Flag.Claimed): void {
    this.flags |= flag;
    if (this.state === 'faulted') this.owner.forgetFault(this);
  }

  /** Hands a claimed fault, now or to come, back to the owner. */
  unclaim(): void {
    this.flags &= ~Flag.Claimed;
    if (this.state === 'faulted' && !(this.flags & Flag.Observed)) this.owner.noteFault(this);
  }

  reportProgress(value: unknown): void {
    const { listeners } = this;
    if (listeners) this.owner.runtime.events.inOrder(() => listeners.emit('progress', value));
  }

  /** Tells `watcher` of the end: at once, if that is past. */
  watch(watcher: Watcher): void {
    if (this.flags & Flag.Announced) watcher.taskEnded(this);
    else if (!this.watchers) this.watchers = watcher;
    else if (this.watchers instanceof Set) this.watchers.add(watcher);
    else this.watchers = new Set([this.asWatcher(this.watchers), watcher]);
  }

  unwatch(watcher: Watcher): void {
    if (this.watchers === watcher) this.watchers = undefined;
    else if (this.watchers instanceof Set) this.watchers.delete(watcher);
  }

  /** Makes a completed task a cancelled one. Nobody is told, since nobody has seen its result. */
  protected revoke(cancellation: CancelledError): void {
    this.phase = INITIAL_PHASE.next.cancel;
    this.outcome = cancellation;
  }

  private toPromise(): Promise<T> {
    return new Promise<T>((resolve, reject) => this.settleLater(resolve as Resolver, reject));
  }

  private settleLater(resolve: Resolver, reject: Resolver): void {
    if (!this.watchers && !(this.flags & (Flag.Refused | Flag.Announced))) {
      this.watchers = resolve;
      this.rejectWatcher = reject;
      return;
    }
    const watcher = new PromiseWatcher(resolve, reject);
    // A loop that catches a refusal and tries again must not starve the work that would end it.
    if (this.flags & Flag.Refused) this.owner.runtime.scheduler.turn(watcher.taskEnded.bind(watcher, this));
    else this.watch(watcher);
  }

  private asWatcher(only: Watcher | Resolver): Watcher {
    return typeof only === 'function' ? new PromiseWatcher(only, this.takeReject()) : only;
  }

  private takeReject(): Resolver {
    const reject = this.rejectWatcher as Resolver;
    this.rejectWatcher = undefined;
    return reject;
  }

  private ownListeners(): TaskListeners {
    const listeners = this.listeners ?? new Listeners((error) => this.owner.runtime.events.report(error, this));
    if (!this.isDone) this.listeners = listeners;
    return listeners;
  }

  private static announce(task: TaskNode): void {
    for (let watchers = task.watchers; watchers; watchers = task.watchers) {
      task.watchers = undefined;
      if (typeof watchers === 'function') settle(task, watchers, task.takeReject());
      else if (watchers instanceof Set) for (const watcher of watchers) watcher.taskEnded(task);
      else watchers.taskEnded(task);
    }
    task.flags |= Flag.Announced;
    const unanswered = task.state === 'faulted' && !(task.flags & (Flag.Observed | Flag.Claimed));
    if (unanswered) task.owner.noteFault(task);
    if (task.flags & Flag.Attached) task.owner.detach(task);
  }
}
