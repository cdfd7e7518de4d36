import { setMaxListeners } from 'node:events';
import type { Runtime } from '../dispatch/runtime.js';
import { mustBe } from '../show.js';
import type { Job } from '../threads/job.js';
import { cascade } from './cascade.js';
import { type CancelledError, ClosedError, cancellationFor } from './errors.js';
import { Flag } from './flags.js';
import type { DispatchOptions, StreamOptions, TaskOptions } from './options.js';
import type { Scope, Task, TaskContext } from './task.js';
import type { ScopeNode, TaskNode } from './task-node.js';
import { SleepTask, YieldTask } from './waits.js';

const Stage = {
  Open: 0,
  /** Its body is done, and it waits for its children. */
  Finishing: 1,
  /** Its daemons have been cancelled. */
  Sweeping: 2,
  Ended: 3,
} as const;

/** A node of the ownership tree: it holds tasks, passes cancellation down, and ends after them. */
export abstract class BaseScope implements ScopeNode {
  /** Set once the scope has been asked to stop. */
  cancellation: CancelledError | undefined = undefined;
  /** How many children are unfinished. */
  childCount = 0;
  private stage: number = Stage.Open;
  private firstChild: TaskNode | undefined = undefined;
  private lastChild: TaskNode | undefined = undefined;
  /** How many children are not daemons. */
  private working = 0;
  private controller: AbortController | undefined = undefined;
  private unobserved: Set<TaskNode> | undefined = undefined;

  constructor(readonly runtime: Runtime) {}

  /** The task whose context this is. The root has none. */
  abstract readonly task: TaskNode | undefined;

  /** Called once the scope has ended, with the children whose faults nobody observed. */
  protected abstract ended(unobserved: TaskNode[] | undefined): void;

  run<T>(body: (ctx: TaskContext) => T | PromiseLike<T>, options?: TaskOptions): Task<T> {
    return this.runtime.tasks.run(this, body, options);
  }

  dispatch<I, O>(job: Job<I, O>, input?: I, options?: DispatchOptions): Task<O> {
    return this.runtime.tasks.dispatch(this, job, input as I, options);
  }

  stream<I, O>(job: Job<I, AsyncIterable<O> | Iterable<O>>, input?: I, options?: StreamOptions): AsyncIterable<O> {
    return this.runtime.tasks.stream(this, job, input, options);
  }

  sleep(ms: number): Task<void> {
    return SleepTask.begin(this, ms);
  }

  yield(): Task<void> {
    return YieldTask.begin(this);
  }

  now(): number {
    return this.runtime.clock.now();
  }

  get signal(): AbortSignal {
    if (!this.controller) {
      this.controller = new AbortController();
      setMaxListeners(0, this.controller.signal);
      if (this.cancellation) this.controller.abort(this.cancellation);
    }
    return this.controller.signal;
  }

  get hasEnded(): boolean {
    return this.stage === Stage.Ended;
  }

  get isFinishing(): boolean {
    return this.stage !== Stage.Open;
  }

  /** Whether it refuses new work with `ERR_CLOSED`. */
  get isClosed(): boolean {
    return this.hasEnded;
  }

  /** This scope or, if it has ended, the closest one above it that has not; else the root. */
  nearestOpen(): ScopeNode {
    let scope: ScopeNode = this;
    while (scope.hasEnded && scope.task) scope = scope.task.owner;
    return scope;
  }

  /** The unfinished children, oldest first. */
  children(): TaskNode[] {
    const children: TaskNode[] = [];
    for (let child = this.lastChild; child; child = child.previousSibling) children.push(child);
    return children.reverse();
  }

  /** The unfinished child with `index` older ones, reached from the nearer end. */
  childAt(index: number): TaskNode | undefined {
    const younger = this.childCount - 1 - index;
    if (younger < 0) return undefined;
    let child = index <= younger ? this.firstChild : this.lastChild;
    for (let steps = Math.min(index, younger); steps > 0; steps--) {
      child = index <= younger ? child?.nextSibling : child?.previousSibling;
    }
    return child;
  }

  /** Takes a new task on as a child and returns true, or else ends it and returns false. */
  admit(task: TaskNode): boolean {
    const daemon = task.flags & Flag.Daemon;
    if (this.cancellation && !(task.flags & Flag.Shield)) {
      task.refuse('cancel', this.cancellation);
    } else if (this.hasEnded) {
      const advice = 'Start it from a scope that is still open, or keep this one open by awaiting the work.';
      task.refuse('fault', new ClosedError(`"${task.name}" cannot start: its scope has ended. ${advice}`));
    } else if (daemon && this.stage === Stage.Sweeping) {
      task.refuse('cancel', cancellationFor('it is a daemon, and its scope is ending.'));
    } else {
      task.flags |= Flag.Attached;
      task.previousSibling = this.lastChild;
      if (this.lastChild) this.lastChild.nextSibling = task;
      else this.firstChild = task;
      this.childCount++;
      this.lastChild = task;
      if (!daemon) this.working++;
      return true;
    }
    return false;
  }

  detach(task: TaskNode): void {
    const { previousSibling, nextSibling } = task;
    if (previousSibling) previousSibling.nextSibling = nextSibling;
    else this.firstChild = nextSibling;
    if (nextSibling) nextSibling.previousSibling = previousSibling;
    else this.lastChild = previousSibling;
    task.previousSibling = task.nextSibling = undefined;
    task.flags &= ~Flag.Attached;
    this.childCount--;
    if (!(task.flags & Flag.Daemon)) this.working--;
    if (this.stage !== Stage.Open) this.endIfIdle();
  }

  /** Keeps a child's fault until somebody observes it or the scope ends. */
  noteFault(task: TaskNode): void {
    if (this.hasEnded || !this.task) {
      this.runtime.events.reportUnlessObserved(task, Flag.Observed | Flag.Claimed);
    } else {
      this.unobserved ??= new Set();
      this.unobserved.add(task);
    }
  }

  forgetFault(task: TaskNode): void {
    this.unobserved?.delete(task);
  }

  /** Passes a request to stop to the signal and to every unshielded child, now and later. */
  cancelScope(reason: unknown, kill: boolean): void {
    if (this.cancellation && !kill) return;
    this.cancellation ??= cancellationFor(reason);
    const { cancellation } = this;
    const cancel = (child: TaskNode): void => child.request(cancellation, kill);
    // Youngest first: a cancelled child makes way for later ones, which must not seize the chance.
    for (const child of this.children().reverse()) if (!(child.flags & Flag.Shield)) cascade(cancel, child);
    this.controller?.abort(cancellation);
  }

  /** Says that the scope's own work is done. It ends once its children have. */
  finishScope(): void {
    if (this.stage !== Stage.Open) return;
    this.stage = Stage.Finishing;
    this.endIfIdle();
  }

  private endIfIdle(): void {
    if (this.working > 0 || this.hasEnded) return;
    if (!this.lastChild) {
      this.stage = Stage.Ended;
      const unobserved = this.unobserved?.size ? [...this.unobserved] : undefined;
      this.unobserved = undefined;
      this.ended(unobserved);
    } else if (this.stage === Stage.Finishing) {
      this.stage = Stage.Sweeping;
      const cancellation = cancellationFor('it is a daemon, and the other work of its scope has ended.');
      const cancel = (daemon: TaskNode): void => daemon.request(cancellation, false);
      for (const daemon of this.children().reverse()) cascade(cancel, daemon);
    }
  }
}

/** The node behind a scope that a user passed. */
export function scopeNode(scope: Scope, name = 'scope'): ScopeNode {
  if (scope instanceof BaseScope) return scope;
  throw new TypeError(mustBe(name, "a dispatcher or a task's context", scope));
}

/** The unfinished tasks below these roots, but for those at and below one that is `spared`. */
export function tasksBelow(roots: readonly ScopeNode[], isSpared: (task: TaskNode) => boolean): TaskNode[] {
  const found: TaskNode[] = [];
  const scopes = [...roots];
  for (const scope of scopes) {
    for (const task of scope.children()) {
      if (isSpared(task)) continue;
      if (task.scope) scopes.push(task.scope);
      found.push(task);
    }
  }
  return found;
}
