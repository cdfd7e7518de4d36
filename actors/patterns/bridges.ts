import { isPromise } from 'node:util/types';
import {
  check,
  Flag,
  isThenable,
  LimitedTask,
  mustBe,
  type Scope,
  type ScopeNode,
  scopeNode,
  show,
  type Task,
  TaskNode,
  WAIT_CHECKS,
  type WaitOptions,
} from '../../core/index.js';
import { afterEnd } from './after-end.js';

/** The options of a task that stands for an operation of another style. */
export interface BridgeOptions extends WaitOptions {
  /** Shown in errors and traces. */
  name?: string | undefined;
}

/** The options of `fromEvent`. */
export interface FromEventOptions<T> extends BridgeOptions {
  /** The event that faults the task, or `null` for none. Default: `'error'` on an `EventEmitter`, else none. */
  error?: string | symbol | null | undefined;
  /** Passes over the events for which this is false. */
  filter?: ((value: T) => boolean) | undefined;
}

type Listener = (value: never) => void;

/** Node's `EventEmitter`, eventemitter3, an `EventTarget`, or anything whose `on` returns a remover or a subscription. */
export type Emitter =
  | { on(event: never, listener: never): unknown }
  | {
      addEventListener(event: never, listener: never): unknown;
      removeEventListener(event: never, listener: never): unknown;
    };

/** A running operation that is not ours. A cancel or a timeout ends only the wait for it. */
class Bridge<T> extends LimitedTask<T> {
  readonly cleanUps: (() => void)[] = [];

  constructor(
    owner: ScopeNode,
    readonly name: string,
  ) {
    super(owner);
  }

  /** Calls `begin` at once, unless the task is refused. */
  open(options: WaitOptions, begin: () => unknown): this {
    if (this.owner.admit(this)) this.limit(options);
    this.step('start');
    if (!this.isDone) this.attempt(begin);
    return this;
  }

  attempt(action: () => unknown): void {
    try {
      const returned = action();
      if (isPromise(returned)) returned.catch((error) => this.fault(error));
    } catch (error) {
      this.fault(error);
    }
  }

  complete(value: unknown): void {
    if (isThenable(value))
      value.then(
        (result) => this.complete(result),
        (error) => this.fault(error),
      );
    else this.step('complete', value);
  }

  fault(error: unknown): void {
    if (!this.isDone) this.step('fault', error);
    // An operation that was told to stop may answer with the signal's reason, which the task already carries.
    else if (error !== this.outcome && (error as Error | undefined)?.name !== 'AbortError') {
      this.owner.runtime.events.report(error, this);
    }
  }

  override obstacle(): string {
    return 'is never called back';
  }

  protected override release(): void {
    super.release();
    for (const cleanUp of this.cleanUps.splice(0)) this.attempt(cleanUp);
  }
}

const CHECKS = { ...WAIT_CHECKS, name: check.string };
const isEventName = (value: unknown): boolean => typeof value === 'string' || typeof value === 'symbol';
const checkEventName = check.that("an event's name", isEventName);
const EVENT_CHECKS = {
  ...CHECKS,
  filter: check.callable,
  error: check.that("an event's name or null", (value) => value === null || isEventName(value)),
};

/** A task of a Node-style callback. `begin` runs at once; its `signal` aborts if the wait is given up. */
export function fromCallback<T = void>(
  scope: Scope,
  begin: (callback: (error?: unknown, value?: T) => void, signal: AbortSignal) => unknown,
  options: BridgeOptions = {},
): Task<T> {
  check.callable(begin, 'begin');
  check.options(options, CHECKS);
  const task = new Bridge<T>(scopeNode(scope), options.name ?? (begin.name || 'callback'));
  const controller = new AbortController();
  let isAnswered = false;
  task.cleanUps.push(() => isAnswered || controller.abort(task.outcome));
  const callback = (error?: unknown, value?: T): void => {
    isAnswered = true;
    if (error) task.fault(error);
    else task.complete(value);
  };
  return task.open(options, () => begin(callback, controller.signal));
}

/** A task of a begin/end pair. `begin` runs at once, and `end` once it has called back, even after a cancel. */
export function fromBeginEnd<Handle, T>(
  scope: Scope,
  begin: (callback: (handle: Handle) => void) => unknown,
  end: (handle: Handle) => T | PromiseLike<T>,
  options: BridgeOptions = {},
): Task<T> {
  check.callable(begin, 'begin');
  check.callable(end, 'end');
  check.options(options, CHECKS);
  const task = new Bridge<T>(scopeNode(scope), options.name ?? (begin.name || 'operation'));
  let hasEnded = false;
  const callback = (handle: Handle): void => {
    if (hasEnded) return;
    hasEnded = true;
    task.attempt(() => task.complete(end(handle)));
  };
  return task.open(options, () => begin(callback));
}

/** Adds a listener, and returns a function that removes it. */
function listen(emitter: Emitter, event: string | symbol, listener: Listener): () => void {
  const methods = emitter as unknown as Record<string, (event: string | symbol, listener: Listener) => unknown>;
  const [add, remove] = methods.on
    ? ['on', methods.off ? 'off' : 'removeListener']
    : ['addEventListener', 'removeEventListener'];
  const added = methods[add]?.(event, listener) as (() => void) | { unsubscribe(): void };
  return () => {
    if (methods[remove]) methods[remove](event, listener);
    else if (typeof added === 'function') added();
    else added.unsubscribe();
  };
}

/** A task of the next event, with its first argument. It listens from the call until it ends, however it does. */
export function fromEvent<T = unknown>(
  scope: Scope,
  emitter: Emitter,
  event: string | symbol,
  options: FromEventOptions<T> = {},
): Task<T> {
  const { on, off, removeListener, addEventListener } = Object(emitter);
  if (typeof (on ?? addEventListener) !== 'function')
    throw new TypeError(mustBe('emitter', 'an event emitter or target', emitter));
  checkEventName(event, 'event');
  check.options(options, EVENT_CHECKS);
  const { filter, error = (off ?? removeListener) ? 'error' : null } = options;
  const task = new Bridge<T>(scopeNode(scope), options.name ?? `event "${String(event)}"`);
  const follow = (name: string | symbol, listener: (value: T) => void): void => {
    const remove = listen(emitter, name, (value) => task.isDone || task.attempt(() => listener(value)));
    // An emitter may call a listener as it is added.
    if (task.isDone) remove();
    else task.cleanUps.push(remove);
  };
  return task.open(options, () => {
    follow(event, (value) => (!filter || filter(value)) && task.step('complete', value));
    if (error !== null && error !== event) follow(error, (value) => task.fault(value));
  });
}

/** Calls a Node-style callback once the task has ended, and never inside this call. */
export function toCallback<T>(task: Task<T>, callback: (error: unknown, value?: T) => void): void {
  if (!(task instanceof TaskNode)) throw new TypeError(mustBe('task', 'a task', task));
  check.callable(callback, 'callback');
  task.mark(Flag.Observed);
  afterEnd(task, () => {
    if (task.state === 'completed') return callback(null, task.result);
    // A callback would take a falsy error for success.
    return callback(task.error || new Error(`"${task.name}" faulted with ${show(task.error)}.`, { cause: task.error }));
  });
}
