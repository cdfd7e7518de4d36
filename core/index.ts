// What `actors/` may build on: all that users have, and the groups below. Add to one only with a reason.

export * from './public.js';

// Checking arguments, and wording errors.
export * as check from './check.js';
export { checkIsolation } from './dispatch/create-dispatcher.js';
export { checkDispatcher } from './dispatch/dispatcher.js';
export { mustBe, show } from './show.js';
export { cancellationFor, isCancellation, messageOf, rewordCrash } from './task/errors.js';
export { WAIT_CHECKS } from './task/limited-task.js';
export { DISPATCH_CHECKS, RUN_CHECKS, readOptions } from './task/options.js';
export { registerOwnErrors } from './threads/codec/error-codec.js';
export { warnOnce } from './warning.js';

// Telling what a value is, whichever realm has made it.
export { builtInOf, isAggregateError, isPlain } from './realm.js';

// New kinds of task.
export { JobTask, THREAD_GRACE } from './dispatch/job-task.js';
export { Stage, Work } from './dispatch/work.js';
export { Flag } from './task/flags.js';
export { LimitedTask } from './task/limited-task.js';
export { SourceTask } from './task/source.js';
export { type Refund, Taker } from './task/taker.js';
export { TaskNode, type Watcher } from './task/task-node.js';

// New kinds of scope, and what the scopes of one dispatcher share.
export { type Narrator, narration, type Probe } from './ports.js';
export { createShadowScope, createThreadScope } from './dispatch/create-dispatcher.js';
export { cascade } from './task/cascade.js';
export type { Runtime } from './dispatch/runtime.js';
export { isAwaitedWithin } from './dispatch/self-wait.js';
export type { Origin, Telemetry } from './dispatch/telemetry.js';
export { BaseScope, scopeNode } from './task/base-scope.js';
export { Context, combineFaults } from './task/context.js';
export type { ScopeNode } from './task/task-node.js';

// Calling the user's code.
export { CallerContext } from './async-context.js';
export { xstate } from './libraries.js';
export { isThenable, Listeners } from './task/listeners.js';
export { isResolver } from './task/promise-watcher.js';

// Queues and time.
export { Admission } from './dispatch/admission.js';
export { Fifo } from './fifo.js';
export { NOWHERE, OrderedQueue, type QueueEntry } from './ordered-queue.js';
export { backoffDelay, checkBackoff } from './task/backoff.js';
export type { Clock, Deadline } from './time/clock.js';
export { wallTime } from './time/real-clock.js';

// Jobs of our own: finding a user's definition on a thread, and talking with that thread.
export { Conversation } from './dispatch/conversation.js';
export { importExports } from './loading/load-job.js';
export { requireFrom } from './loading/loaders/loader.js';
export { moduleUrl } from './loading/module-url.js';
export { followActor, followJob, type Reference, referTo } from './loading/reference.js';
export { isJob, type JobDefinition, type LoadedJob, readJob } from './threads/job.js';
export type { JobRun } from './threads/job-run.js';
export { type Isolation, Report } from './threads/thread.js';

// Values that cross between threads.
export type { Bundle } from './threads/codec/bundle.js';
export type { Packed } from './threads/codec/codec.js';
export type { ErrorRecord } from './threads/codec/error-codec.js';
export * as codec from './threads/codec/index.js';
