import type { ThreadPort } from './threads/thread.js';
import type { Clock } from './time/clock.js';

/** Decides when deferred work gets the event loop. */
export interface Scheduler {
  /** Calls back before the event loop moves on, in call order. */
  soon(callback: () => void): void;
  /** Calls back once other work has had the event loop. `waiter` is who resumes, if anyone does. */
  turn(callback: () => void, waiter?: object): void;
}

/** All that a dispatcher knows of the outside world. */
export interface Ports {
  readonly clock: Clock;
  readonly scheduler: Scheduler;
  readonly threads: ThreadPort;
  /** A number from 0 up to, but not including, 1. */
  random(): number;
}
