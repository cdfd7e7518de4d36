import type { Scope, Task } from './task/task.js';
import type { ThreadPort } from './threads/thread.js';
import type { Clock } from './time/clock.js';

/** Decides when deferred work gets the event loop. */
export interface Scheduler {
  /** Calls back before the event loop moves on, in call order. */
  soon(callback: () => void): void;
  /** Calls back once every promise reaction that is due has run, before the event loop moves on. */
  drained(callback: () => void): void;
  /** Calls back once other work has had the event loop. `waiter` is who resumes, if anyone does. */
  turn(callback: () => void, waiter?: Task): void;
}

/** Learns who waits for whom, to explain a deadlock. Only a simulation pays for that. */
export interface Probe {
  /** The code that runs from here on, and all that it goes on to await, is this task's. */
  entered(task: Task, doing?: string): void;
  /** Offers something for the simulation to crash. Returns a function that withdraws it. */
  crashable(name: string, crash: () => void): () => void;
  /** Asks the schedule whether something that is allowed at any time happens now. The calm answer is no. */
  happens(what: string): boolean;
  /** A thread has made a root for tasks of its own. */
  opened(root: Scope): void;
  /** The code that is running has begun to wait for this task. */
  awaited(task: Task): void;
}

/** All that a dispatcher knows of the outside world. */
export interface Ports {
  readonly clock: Clock;
  readonly scheduler: Scheduler;
  readonly threads: ThreadPort;
  /** Present in a simulation, and only there. */
  readonly probe?: Probe;
  /** A number from 0 up to, but not including, 1. */
  random(): number;
}
