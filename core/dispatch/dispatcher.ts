import * as check from '../check.js';
import { BaseScope, tasksBelow } from '../task/base-scope.js';
import { ClosedError, cancellationFor, DeadlockError } from '../task/errors.js';
import { Flag } from '../task/flags.js';
import type { Scope } from '../task/task.js';
import type { TaskNode } from '../task/task-node.js';
import { Continuation } from './continuation.js';
import { type DispatcherEvents, EVENT_NAMES } from './events.js';
import { isAwaitedWithin } from './self-wait.js';
import { Work } from './work.js';

/** A dispatcher's numbers at one moment. */
export interface DispatcherStats {
  /** Live threads, dedicated ones included. */
  threads: number;
  /** Threads that have a job. */
  busyThreads: number;
  /** Threads that were told to end a second ago or more, and have not. They are not among `threads`. */
  stuckThreads: number;
  /** Dispatched tasks that have not started. `maxQueue` bounds this. */
  queued: number;
  /** Tasks of every kind that are in this state now. */
  pending: number;
  running: number;
  /** Tasks of every kind that have ended in this state so far. */
  completed: number;
  faulted: number;
  cancelled: number;
}

/** The root scope. It owns every task and thread. */
export interface Dispatcher extends Scope, AsyncDisposable {
  stats(): DispatcherStats;
  /** Resolves when the queue has room for one more job. */
  ready(): Promise<void>;
  /** Returns a function that removes the listener. */
  on<E extends keyof DispatcherEvents>(event: E, listener: (...values: DispatcherEvents[E]) => void): () => void;
  /**
   * Takes no new work, waits for all tasks, and stops the threads. With `cancel` it first cancels the tasks: all, or
   * with `'pending'` those that have not started.
   */
  close(options?: { cancel?: boolean | 'pending' | undefined }): Promise<void>;
}

const checkEvent = check.oneOf(...EVENT_NAMES);
const checkCancel = check.that(
  "true, false or 'pending'",
  (value) => typeof value === 'boolean' || value === 'pending',
);

export class RootScope extends BaseScope implements Dispatcher {
  readonly task = undefined;
  private closed: Promise<void> | undefined = undefined;
  private resolveClosed: (() => void) | undefined = undefined;

  stats(): DispatcherStats {
    const { pool, admission, events } = this.runtime;
    return {
      threads: pool.threads,
      busyThreads: pool.busyThreads,
      stuckThreads: pool.departures.stuck.size,
      queued: admission.queued,
      pending: events.count('pending'),
      running: events.count('running'),
      completed: events.count('completed'),
      faulted: events.count('faulted'),
      cancelled: events.count('cancelled'),
    };
  }

  ready(): Promise<void> {
    return this.runtime.admission.ready();
  }

  on<E extends keyof DispatcherEvents>(event: E, listener: (...values: DispatcherEvents[E]) => void): () => void {
    checkEvent(event, 'event');
    return this.runtime.events.on(event, listener);
  }

  close(options?: { cancel?: boolean | 'pending' | undefined }): Promise<void> {
    check.options(options, { cancel: checkCancel });
    this.closed ??= new Promise((resolve) => (this.resolveClosed = resolve));
    if (options?.cancel === 'pending') this.dropPending();
    else if (options?.cancel) this.cancelScope('the dispatcher is closing.', false);
    for (const task of this.children()) {
      if (task instanceof Work && task.awaitsStart) task.cancel('the dispatcher closed before it was started.');
    }
    this.finishScope();
    return this.awaitEnd();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  override get isClosed(): boolean {
    return this.closed !== undefined;
  }

  override admit(task: TaskNode): boolean {
    if (!this.closed || (task instanceof Continuation && task.isDeferred)) return super.admit(task);
    const advice = "Start it from a running task's context, or create another dispatcher.";
    task.refuse('fault', new ClosedError(`"${task.name}" cannot start: the dispatcher is closed. ${advice}`));
    return false;
  }

  protected ended(): void {
    this.runtime.pool.close();
    this.resolveClosed?.();
  }

  /** At any depth, but for shielded work, and what is a daemon's to wind down. */
  private dropPending(): void {
    const cancellation = cancellationFor('the dispatcher closed before it had started.');
    const tasks = tasksBelow([this], (task) => !!(task.flags & (Flag.Shield | Flag.Daemon)));
    // Youngest first: one that is dropped makes way for later ones, which must not seize the chance.
    for (const task of tasks.sort((a, b) => b.id - a.id)) if (task instanceof Work) task.drop(cancellation);
  }

  private async awaitEnd(): Promise<void> {
    await new Promise<void>((resolve) => this.runtime.scheduler.turn(resolve));
    if (!this.hasEnded && isAwaitedWithin(this)) {
      throw new DeadlockError(
        'close() waits for every task, so a task cannot await it. The dispatcher is closing: await close() outside.',
      );
    }
    await this.closed;
    const departures = this.runtime.pool.departures.settled();
    if (departures) await departures;
    await new Promise<void>((resolve) => this.runtime.scheduler.turn(resolve));
  }
}

export const checkDispatcher = check.that('a dispatcher', (value) => value instanceof RootScope);
