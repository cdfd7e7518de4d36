import {
  check,
  Flag,
  narration,
  type Refund,
  RUN_CHECKS,
  type Scope,
  type Task,
  type TaskContext,
  type TaskNode,
  type TaskOptions,
  type WaitOptions,
  type Watcher,
  warnOnce,
} from '../../../core/index.js';
import { type Label, Line, NAME_CHECKS, type Named, titleOf, type Waiter } from './waiter.js';

/** The right to go on. `using` releases it. */
export interface Permit extends Disposable {
  /** Gives it back. A second call does nothing. */
  release(): void;
}

/** Lets a limited number of tasks go on at once, first come, first served. A mutex is one with a single permit. */
export interface Semaphore {
  /** How many permits are free. */
  readonly available: number;
  /** Waits for a permit, as a task of `scope`. */
  acquire(scope: Scope, options?: WaitOptions): Task<Permit>;
  /** A permit, if one is free now. */
  tryAcquire(): Permit | undefined;
  /** Runs `body` with a permit, which is released when the task ends, however it does. */
  run<T>(scope: Scope, body: (ctx: TaskContext) => T | PromiseLike<T>, options?: Omit<TaskOptions, 'start'>): Task<T>;
}

const { start, ...BODY_CHECKS } = RUN_CHECKS;

class Permits implements Semaphore {
  /** Who took each permit that is out, if a task did. */
  private readonly holders = new Map<Permit, TaskNode | undefined>();
  private readonly line: Line<Permit>;
  /** The free permits that losers gave back, and that nobody has needed since. */
  private returned: Set<Permit> | undefined = undefined;
  /** The permits whose holders have faulted or been cancelled. */
  private orphans: Set<Permit> | undefined = undefined;

  constructor(
    private readonly permits: number,
    title: string,
  ) {
    this.line = new Line(
      title,
      (label) => this.explain(label),
      (waiter) => this.takeBack(waiter),
    );
    this.line.outcome = `takes ${title}`;
  }

  get available(): number {
    return this.permits - this.holders.size;
  }

  acquire(scope: Scope, options?: WaitOptions): Task<Permit> {
    const waiter = this.line.join(scope, options, undefined);
    this.serve();
    this.warnIfStuck();
    return waiter;
  }

  tryAcquire(): Permit | undefined {
    this.line.strays?.replace(undefined);
    if (this.available === 0 || this.line.size > 0) return undefined;
    narration.current?.tell(undefined, this.line.outcome, 'here');
    return this.issue(undefined);
  }

  run<T>(scope: Scope, body: (ctx: TaskContext) => T | PromiseLike<T>, options?: Omit<TaskOptions, 'start'>): Task<T> {
    check.callable(body, 'body');
    check.options(options, BODY_CHECKS);
    const waiter = this.line.join(scope, undefined, undefined, options);
    if (waiter.isDone) {
      // The scope takes no work. It refuses the body in the same way, and one error is enough.
      waiter.mark(Flag.Observed);
      return scope.run(body, options);
    }
    const withPermit = ({ result }: Task<Permit>, ctx: TaskContext): T | PromiseLike<T> => {
      this.holders.set(result, task);
      return body(ctx);
    };
    const task = waiter.continueWith(withPermit, {
      ...options,
      name: options?.name ?? (body.name || 'task'),
    }) as TaskNode<T>;
    const giveBack = (): void => {
      waiter.cancel();
      waiter.watch({ taskEnded: () => waiter.state === 'completed' && waiter.result.release() });
    };
    task.watch({ taskEnded: giveBack });
    waiter.watch({ taskEnded: () => waiter.state === 'cancelled' && task.cancel(waiter.outcome) });
    this.serve();
    this.warnIfStuck();
    return task;
  }

  private takeBack({ outcome, owner }: Waiter<Permit, undefined>): Refund {
    const permit = outcome as Permit;
    const returned = (this.returned ??= new Set()).add(permit);
    permit.release();
    const retake = (): void => {
      returned.delete(permit);
      this.holders.set(permit, owner.task);
    };
    return { isAvailable: () => returned.has(permit), retake };
  }

  private serve(): void {
    for (let waiter = this.line.peek(); waiter && this.available > 0; waiter = this.line.peek()) {
      waiter.serve(this.issue(waiter.owner.task));
    }
  }

  private issue(holder: TaskNode | undefined): Permit {
    const release = (): void => {
      holder?.unwatch(watcher);
      this.orphans?.delete(permit);
      if (!this.holders.has(permit)) return;
      narration.current?.tell(this.holders.get(permit), `releases ${this.line.name}`, 'here');
      this.holders.delete(permit);
      this.serve();
    };
    const watcher: Watcher = {
      taskEnded: ({ state }) => {
        // A task that completes may have handed its permit on, and the task of `run` releases its own.
        if (state === 'completed' || !this.holders.has(permit) || this.holders.get(permit) !== holder) return;
        (this.orphans ??= new Set()).add(permit);
        this.warnIfStuck();
      },
    };
    const permit = { release, [Symbol.dispose]: release };
    this.holders.set(permit, holder);
    const { returned } = this;
    if (returned && returned.size > this.available) returned.delete(returned.values().next().value as Permit);
    holder?.watch(watcher);
    return permit;
  }

  private warnIfStuck(): void {
    const isStuck = (): boolean => this.orphans?.size === this.permits && this.line.size > 0;
    if (!isStuck()) return;
    const warning =
      `Tasks wait for ${this.line.name}, but whoever held it has faulted or been cancelled without releasing it. ` +
      'Use run(), or release the permit with "using" or in a finally block.';
    this.line.peek()?.owner.runtime.scheduler.drained(() => isStuck() && warnOnce(warning));
  }

  private explain(label: Label): string {
    const name = (holder: TaskNode | undefined): string =>
      holder
        ? `${label(holder)}${holder.isDone ? ', which ended without releasing it' : ''}`
        : 'somebody who is no task';
    return `is held by ${[...new Set(this.holders.values())].map(name).join(' and ')}`;
  }
}

const checkPermits = check.count(1);

/** Makes a semaphore for the tasks of one event loop. */
export function createSemaphore(permits: number, options?: Named): Semaphore {
  checkPermits(permits, 'permits');
  check.options(options, NAME_CHECKS);
  return new Permits(permits, titleOf('semaphore', options));
}

/** Makes a lock for the tasks of one event loop. It is not re-entrant. */
export function createMutex(options?: Named): Semaphore {
  check.options(options, NAME_CHECKS);
  return new Permits(1, titleOf('mutex', options));
}
