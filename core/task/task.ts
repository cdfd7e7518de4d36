// A task and a scope as users see them. Each is made from the other, so they are declared together.

import type { Job } from '../threads/job.js';
import type { BodyContext } from './body-context.js';
import type { FinalState, TaskState } from './machine.js';
import type { ContinuationOptions, DispatchOptions, StreamOptions, TaskOptions } from './options.js';

/** A task as XState sees an actor. `status` is `'error'` once it is faulted or cancelled. */
export interface TaskSnapshot<T> {
  readonly value: TaskState;
  readonly context: { readonly cancelRequested: boolean };
  readonly status: 'active' | 'done' | 'error';
  readonly output: T | undefined;
  readonly error: unknown;
  matches(state: TaskState): boolean;
}

/** Hears of each new snapshot, and then of the end. */
export interface TaskObserver<T> {
  next?: ((snapshot: TaskSnapshot<T>) => void) | undefined;
  error?: ((error: unknown) => void) | undefined;
  complete?: (() => void) | undefined;
}

/** One async operation. It can be awaited, or passed wherever a promise is expected. */
export interface Task<T = unknown> extends Promise<T> {
  /** Unique within its dispatcher, and rising in call order. */
  readonly id: number;
  /** The `name` option, else the name of the job or body. */
  readonly name: string;
  readonly state: TaskState;
  /** Whether the state is final. */
  readonly isDone: boolean;
  readonly cancelRequested: boolean;
  /** The result. Throws the task's error if it is faulted or cancelled, and throws if it is not done. */
  readonly result: T;
  /** The fault or the cancellation, else `undefined`. Reading it observes a fault. */
  readonly error: unknown;
  /** Starts a task made with `{ start: 'manual' }`. Does nothing to any other. */
  start(): void;
  /** Ends a pending task at once, and asks a running one to stop within its `grace`. */
  cancel(reason?: unknown): void;
  /** Cancels the task and its descendants with no grace. */
  kill(reason?: unknown): void;
  /** True once the task is done, however it ended; false after `timeout` (default: never). Never rejects. */
  wait(timeout?: number): Promise<boolean>;
  /** Like `wait`, but blocks the event loop. For dispatched tasks only. */
  waitSync(timeout: number): boolean;
  /** Runs `body` once this task is done, as a task of the same scope. */
  continueWith<U>(
    body: (done: Task<T>, ctx: TaskContext) => U | PromiseLike<U>,
    options?: ContinuationOptions,
  ): Task<U>;
  /** Listens for each later state. Returns a function that removes the listener. */
  on(event: 'state', listener: (state: 'running' | FinalState) => void): () => void;
  /** Listens for what the body passes to `ctx.progress`. Returns a function that removes the listener. */
  on<P = unknown>(event: 'progress', listener: (value: P) => void): () => void;
  /** `start()` and `cancel()` as XState events. */
  send(event: { type: 'start' } | { type: 'cancel'; reason?: unknown }): void;
  getSnapshot(): TaskSnapshot<T>;
  subscribe(observer: TaskObserver<T> | ((snapshot: TaskSnapshot<T>) => void)): { unsubscribe(): void };
}

/** Where work starts. A scope owns the tasks that it starts, and ends after them. */
export interface Scope {
  /** Runs `body` on this event loop, never inside this call. */
  run<T>(body: (ctx: TaskContext) => T | PromiseLike<T>, options?: TaskOptions): Task<T>;
  /** Runs a job on a worker thread, with a copy of `input` as it is now. */
  dispatch<I, O>(job: Job<I, O>, input: NoInfer<I>, options?: DispatchOptions): Task<O>;
  /** Runs a job that takes no input. */
  dispatch<O>(job: Job<undefined, O>): Task<O>;
  /** Runs a generator job once the loop over its values begins. Leaving the loop cancels it. */
  stream<I, O>(
    job: Job<I, AsyncIterable<O> | Iterable<O>>,
    input: NoInfer<I>,
    options?: StreamOptions,
  ): AsyncIterable<O>;
  /** Runs a generator job that takes no input. */
  stream<O>(job: Job<undefined, AsyncIterable<O> | Iterable<O>>): AsyncIterable<O>;
  /** Completes after `ms` milliseconds, never earlier. */
  sleep(ms: number): Task<void>;
  /** Completes once other work has had a turn. */
  yield(): Task<void>;
  /** Milliseconds since 1970 as of the process's start, on a clock that never jumps. */
  now(): number;
  /** Aborted when this scope is asked to stop. */
  readonly signal: AbortSignal;
}

/** A task's own scope. */
export interface TaskContext extends Scope, BodyContext {}
