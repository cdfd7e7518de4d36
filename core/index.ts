// The core as the rest of the package sees it. The package's entry picks the public part.

export * from './arguments.js';
export { CallerContext } from './async-context.js';
export { Admission } from './dispatch/admission.js';
export { Conversation } from './dispatch/conversation.js';
export {
  createDispatcher,
  createShadowScope,
  createThreadScope,
  type DispatcherOptions,
} from './dispatch/create-dispatcher.js';
export type { Dispatcher, DispatcherStats } from './dispatch/dispatcher.js';
export { checkDispatcher } from './dispatch/dispatcher.js';
export type { DeadLetter, DispatcherEvents } from './dispatch/events.js';
export { JobTask, THREAD_GRACE } from './dispatch/job-task.js';
export type { Runtime } from './dispatch/runtime.js';
export { isAwaitedWithin } from './dispatch/self-wait.js';
export type { Origin, Telemetry } from './dispatch/telemetry.js';
export { Stage, Work } from './dispatch/work.js';
export { Fifo } from './fifo.js';
export { xstate } from './libraries.js';
export { NOWHERE, OrderedQueue, type QueueEntry } from './ordered-queue.js';
export type { Backoff } from './task/backoff.js';
export { backoffDelay, checkBackoff } from './task/backoff.js';
export { all, race, whenAll, whenAny } from './task/combinators.js';
export { Context, combineFaults } from './task/context.js';
export * from './task/errors.js';
export { LimitedTask, WAIT_CHECKS, type WaitOptions } from './task/limited-task.js';
export { isThenable, Listeners } from './task/listeners.js';
export { type FinalState, type TaskState, taskMachine } from './task/machine.js';
export type { ContinuationOptions, DispatchOptions, RetryOptions, StreamOptions, TaskOptions } from './task/options.js';
export { DISPATCH_CHECKS, RUN_CHECKS, readOptions } from './task/options.js';
export type { Scope, TaskContext } from './task/scope.js';
export { ScopeNode, scopeNode } from './task/scope-node.js';
export { createTaskSource, SourceTask, type TaskSource } from './task/source.js';
export type { Task, TaskSnapshot } from './task/task.js';
export { Flag, TaskNode } from './task/task-node.js';
export type { Watcher } from './task/watchers.js';
export { type Bundle, bundle, unbundle } from './threads/bundle.js';
export { Format, keep, notCloneable, open, type Packed, Parcel } from './threads/codec.js';
export { describeError, type ErrorRecord, isError, registerError, reviveError } from './threads/error-codec.js';
export { flattenList } from './threads/flat.js';
export { importModule } from './threads/import-module.js';
export { defineJob, isJob, type Job, type JobContext, type JobDefinition, moduleUrl, readJob } from './threads/job.js';
export type { JobRun } from './threads/job-run.js';
export { exportsOf } from './threads/load-job.js';
export { follow, type Reference, referTo } from './threads/reference.js';
export { Report } from './threads/thread.js';
export type { Clock, Deadline } from './time/clock.js';
export { wallTime } from './time/real-clock.js';
