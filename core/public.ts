// The part of the core that users get from 'callboard'.

export { createDispatcher, type DispatcherOptions } from './dispatch/create-dispatcher.js';
export type { Dispatcher, DispatcherStats } from './dispatch/dispatcher.js';
export type { DeadLetter, DispatcherEvents } from './dispatch/events.js';
export { fromModule } from './loading/from-module.js';
export type { Backoff } from './task/backoff.js';
export { all, race, whenAll, whenAny } from './task/combinators.js';
export {
  ActorStoppedError,
  BusyError,
  CallboardError,
  CancelledError,
  ClosedError,
  DeadlockError,
  JobLoadError,
  MailboxFullError,
  NondeterminismError,
  NotCloneableError,
  QueueFullError,
  RestartLimitError,
  ThreadCrashedError,
  TimeoutError,
} from './task/errors.js';
export type { WaitOptions } from './task/limited-task.js';
export { type FinalState, type TaskState, taskMachine } from './task/machine.js';
export type { ContinuationOptions, DispatchOptions, RetryOptions, StreamOptions, TaskOptions } from './task/options.js';
export { createTaskSource, type TaskSource } from './task/source.js';
export type { Scope, Task, TaskContext, TaskSnapshot } from './task/task.js';
export { registerError } from './threads/codec/error-codec.js';
export { defineJob, type Job, type JobContext } from './threads/job.js';
export { perThread } from './threads/per-thread.js';
