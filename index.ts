export {
  type ActorContext,
  type ActorDefinition,
  defineActor,
  type StatechartDefinition,
} from './actors/actor/definition.js';
export { type FromJobOptions, fromJob } from './actors/actor/from-job.js';
export type { ActorOptions, PoolOptions } from './actors/actor/options.js';
export type { ActorRef, AskOptions, StatechartRef } from './actors/actor/ref.js';
export { spawn, spawnPool } from './actors/actor/spawn.js';
export { createTimer, type Timer, type TimerOptions, type TimerSchedule } from './actors/patterns/timer.js';
export type { Child, ChildOptions } from './actors/supervision/member.js';
export { type Supervisor, type SupervisorOptions, supervise } from './actors/supervision/supervise.js';
export {
  ActorStoppedError,
  all,
  type Backoff,
  CallboardError,
  CancelledError,
  ClosedError,
  type ContinuationOptions,
  createDispatcher,
  createTaskSource,
  type DeadLetter,
  DeadlockError,
  type Dispatcher,
  type DispatcherEvents,
  type DispatcherOptions,
  type DispatcherStats,
  type DispatchOptions,
  defineJob,
  type FinalState,
  type Job,
  type JobContext,
  JobLoadError,
  MailboxFullError,
  NondeterminismError,
  NotCloneableError,
  QueueFullError,
  RestartLimitError,
  type RetryOptions,
  race,
  registerError,
  type Scope,
  type StreamOptions,
  type Task,
  type TaskContext,
  type TaskOptions,
  type TaskSnapshot,
  type TaskSource,
  type TaskState,
  ThreadCrashedError,
  TimeoutError,
  taskMachine,
  whenAll,
  whenAny,
} from './core/index.js';
