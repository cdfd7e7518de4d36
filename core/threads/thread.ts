import type { ResourceLimits } from 'node:worker_threads';
import type { CancelledError, ThreadCrashedError } from '../task/errors.js';
import type { Packed } from './codec/codec.js';
import type { JobDefinition } from './job.js';

/** What a thread tells the dispatcher. */
export const Report = {
  /** It has booted, or has finished loading a module. */
  Ready: 0,
  /** It is loading the module of a job, which it has not claimed yet. */
  Loading: 1,
  /** It has claimed the job. The value, for a job with a timeout, is how long ago. */
  Started: 2,
  Progress: 3,
  /** A value of a stream, or anything else that a job sends to its task. */
  Message: 4,
  /** The job, whose end comes next, has run longer than its timeout. */
  Overran: 5,
  /** A progress value or message could not be rebuilt on arrival. The value is the error. */
  Garbled: 6,
  /** It has begun to open something with `perThread`, and so must be closed before it is terminated. */
  Opened: 7,
  /** A clean-up has thrown the value. */
  CloseFailed: 8,
  Closed: 9,
  /** It has reached a limit of `recycle`. The end of its last job comes next, and it claims no other. */
  Spent: 10,
  // Those from here on end the attempt.
  Returned: 11,
  Threw: 12,
  /** A fault of ours that no retry can cure. */
  Failed: 13,
} as const;
export type Report = (typeof Report)[keyof typeof Report];

/** Whether a job or an actor runs on a worker thread, or in a child process. */
export type Isolation = 'thread' | 'process';

/** When a thread of the pool is replaced. It is looked at between jobs. */
export interface RecycleOptions {
  /** After this many jobs. Default: no limit. */
  jobs?: number | undefined;
  /** Once its heap and buffers take this many megabytes, or a process has grown by as much. Default: no limit. */
  memoryMb?: number | undefined;
}

/** What a new thread is to be like. */
export interface ThreadSetup {
  readonly isolation: Isolation;
  readonly resourceLimits: ResourceLimits | undefined;
  readonly threadData: Packed;
  /** Added to this process's. `undefined` takes a variable away. */
  readonly env: Readonly<Record<string, string | undefined>> | undefined;
  readonly recycle: RecycleOptions | undefined;
  /** The jobs that it loads before it is ready. */
  readonly preload?: readonly Pick<JobDefinition, 'url' | 'name'>[];
  /** As Tinypool has it: from 1 to `threads` in the pool, and no other live thread's. */
  readonly workerId?: number;
}

/** One attempt of a job, as a thread needs to know it. */
export interface Assignment {
  readonly job: JobDefinition;
  readonly input: Packed;
  readonly attempt: number;
  readonly buffer: number;
  readonly options: { readonly timeout?: number | undefined; readonly transfer?: readonly object[] | undefined };
  /** Whether the process must stay alive for it. */
  readonly keepsAlive: boolean;
  readonly idempotencyKey?: string;
  readonly traceparent?: string | undefined;
  /** Whether it stands in for an event loop, whose work takes no time in a simulation. */
  readonly isHost?: boolean;
  /** The thread's own note. */
  ticket: number;
}

/** A thread runs the jobs that it is offered one at a time, in order. */
export interface Thread {
  readonly id: number;
  /** Throws if the input cannot cross. */
  offer(assignment: Assignment): void;
  /** Takes an offer back, or returns false if the thread has claimed it. */
  recall(assignment: Assignment): boolean;
  /** Asks a claimed job to stop. */
  cancel(assignment: Assignment, cancellation: CancelledError): void;
  /** Sends a value to a claimed job. Throws if it cannot cross. */
  send(assignment: Assignment, value: unknown): void;
  /** Whether the end of a claimed job is on its way. */
  hasFinished(assignment: Assignment): boolean;
  /** Asks it to close what `perThread` has opened, and to report `Closed`. */
  close(): void;
  /** Stops the thread, without waiting for that. Its listener hears what it had reported, and no more. */
  terminate(): void;
}

export interface ThreadListener {
  reported(report: Report, assignment: Assignment | undefined, value: unknown): void;
  /** The thread died of itself, and all that it reported has been heard. */
  crashed(error: ThreadCrashedError): void;
  /** A thread that was terminated has really ended. */
  exited(): void;
}

/** The threads port. */
export interface ThreadPort {
  spawn(listener: ThreadListener, setup: ThreadSetup): Thread;
  /** Wakes the threads that have new offers. */
  flush(): void;
  /** Blocks for up to `ms` until a thread reports, and passes on what has been reported. */
  block(ms: number): void;
}
