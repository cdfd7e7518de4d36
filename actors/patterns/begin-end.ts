import { check, mustBe, type Task, TaskNode } from '../../core/index.js';
import { guarded } from './after-end.js';

/** One call in progress, as `beginInvoke` gives it. */
export interface AsyncHandle<State = undefined> {
  readonly isCompleted: boolean;
  /** The `state` that was passed to `beginInvoke`. */
  readonly asyncState: State;
  /** Whether the call ended, and so called back, inside `beginInvoke`. A job does only if it cannot start. */
  readonly completedSynchronously: boolean;
  /** True once it has completed and its callback has run; false after `timeout` (default: never). */
  wait(timeout?: number): Promise<boolean>;
  /** Like `wait`, but blocks the event loop. For jobs only. */
  waitSync(timeout: number): boolean;
}

/** An operation in the begin/end style. */
export interface BeginEnd<I, O> {
  /** Starts a call. `callback` runs when it ends, before anybody who waits for it wakes. */
  beginInvoke<State = undefined>(
    input: I,
    callback?: ((handle: AsyncHandle<State>) => unknown) | null,
    state?: State,
  ): AsyncHandle<State>;
  /** The call's result or error, once for each handle. */
  endInvoke(handle: AsyncHandle<unknown>): Task<O>;
  /** Like `endInvoke`, but blocks the event loop until the call has ended. Only a job can be waited for so. */
  endInvokeSync(handle: AsyncHandle<unknown>): O;
}

/** Exposes a function that starts a task in the begin/end style. */
export function toBeginEnd<I, O>(start: (input: I) => Task<O>): BeginEnd<I, O> {
  check.callable(start, 'start');
  /** The task of each handle, until it is ended. */
  const calls = new WeakMap<object, TaskNode<O> | undefined>();
  const endInvoke = (handle: AsyncHandle<unknown>): Task<O> => {
    if (!calls.has(handle)) throw new TypeError(mustBe('handle', "one that this operation's beginInvoke gave", handle));
    const task = calls.get(handle);
    if (!task) throw new TypeError('endInvoke was already called with this handle. Keep the result of the first call.');
    calls.set(handle, undefined);
    return task;
  };
  return {
    beginInvoke<State>(input: I, callback?: ((handle: AsyncHandle<State>) => unknown) | null, state?: State) {
      if (callback !== undefined && callback !== null) check.callable(callback, 'callback');
      const task = start(input);
      if (!(task instanceof TaskNode)) throw new TypeError(mustBe("the operation's result", 'a task', task));
      const handle: AsyncHandle<State> = {
        get isCompleted() {
          return task.isDone;
        },
        asyncState: state as State,
        completedSynchronously: task.isDone,
        wait: (timeout) => task.wait(timeout),
        waitSync: (timeout) => task.isDone || task.waitSync(timeout),
      };
      calls.set(handle, task);
      if (callback) task.watch({ taskEnded: guarded(task, () => callback(handle)) });
      return handle;
    },
    endInvoke,
    endInvokeSync(handle) {
      // A task that cannot be waited for so throws here, with the handle still good.
      if (calls.get(handle)) handle.waitSync(Infinity);
      return endInvoke(handle).result;
    },
  };
}
