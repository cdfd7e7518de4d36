import type { Job } from '../threads/job.js';
import type { DispatchOptions, StreamOptions, TaskOptions } from './options.js';
import type { Task } from './task.js';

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

/** What every running body can learn and tell, on the event loop or on a thread. */
export interface BodyContext {
  /** True once the body should stop, because of a cancel or a timeout. */
  readonly cancelRequested: boolean;
  /** Throws the cancellation if `cancelRequested`. */
  throwIfCancelled(): void;
  /** Sends a value to the task's `progress` listeners. */
  progress(value: unknown): void;
  /** 1 at first, and one more with each retry. */
  readonly attempt: number;
}

/** A task's own scope. */
export interface TaskContext extends Scope, BodyContext {}
