// The core as the rest of the package sees it. The package's entry picks the public part.

export * from './arguments.js';
export { createDispatcher, type DispatcherOptions } from './dispatch/create-dispatcher.js';
export type { Dispatcher, DispatcherStats } from './dispatch/dispatcher.js';
export type { DispatcherEvents } from './dispatch/events.js';
export { isAwaitedWithin } from './dispatch/self-wait.js';
export type { Backoff } from './task/backoff.js';
export { all, race, whenAll, whenAny } from './task/combinators.js';
export * from './task/errors.js';
export { type FinalState, type TaskState, taskMachine } from './task/machine.js';
export type { ContinuationOptions, DispatchOptions, RetryOptions, StreamOptions, TaskOptions } from './task/options.js';
export type { Scope, TaskContext } from './task/scope.js';
export { type ScopeNode, scopeNode } from './task/scope-node.js';
export { createTaskSource, type TaskSource } from './task/source.js';
export type { Task, TaskSnapshot } from './task/task.js';
export { registerError } from './threads/error-codec.js';
export { defineJob, type Job, type JobContext } from './threads/job.js';
export type { Clock, Deadline } from './time/clock.js';
