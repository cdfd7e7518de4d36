export {
  type ActorContext,
  type ActorDefinition,
  defineActor,
  type StatechartDefinition,
} from './actors/actor/definition.js';
export { type FromJobOptions, fromJob } from './actors/actor/from-job.js';
export type { ActorOptions, PoolOptions } from './actors/actor/options.js';
export type { ActorRef, StatechartRef } from './actors/actor/ref.js';
export { spawn, spawnPool } from './actors/actor/spawn.js';
export { type AsyncHandle, type BeginEnd, toBeginEnd } from './actors/patterns/begin-end.js';
export { fromBeginEnd, fromCallback, fromEvent, toCallback } from './actors/patterns/bridges.js';
export { type Channel, createChannel } from './actors/patterns/coordination/channel.js';
export { type Countdown, createCountdown } from './actors/patterns/coordination/countdown.js';
export {
  createAutoResetEvent,
  createManualResetEvent,
  type ResetEvent,
} from './actors/patterns/coordination/reset-event.js';
export { createMutex, createSemaphore, type Permit, type Semaphore } from './actors/patterns/coordination/semaphore.js';
export { createDelegate, type Delegate, type JobDelegate } from './actors/patterns/delegate.js';
export {
  type BackgroundWorker,
  type Completion,
  createBackgroundWorker,
  createEventedJob,
  type EventedJob,
} from './actors/patterns/evented-job.js';
export type { LoopContext } from './actors/patterns/loops/chunk.js';
export type { LoopProgress } from './actors/patterns/loops/loop.js';
export type { LoopOptions } from './actors/patterns/loops/options.js';
export {
  type LoopResult,
  parallelFor,
  parallelForEach,
  parallelMap,
  parallelStream,
} from './actors/patterns/loops/parallel.js';
export { createSequencer, type Sequencer } from './actors/patterns/sequencer.js';
export { createTimer, type Timer, type TimerOptions, type TimerSchedule } from './actors/patterns/timer.js';
export type { Child, ChildOptions } from './actors/supervision/member.js';
export { type Supervisor, type SupervisorOptions, supervise } from './actors/supervision/supervise.js';
export * from './core/public.js';
