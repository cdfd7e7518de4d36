import type { Ports } from './ports.js';
import { realScheduler } from './real-scheduler.js';
import { RealThreads } from './threads/real-threads.js';
import { RealClock } from './time/real-clock.js';

/** The real clock, event loop, randomness and worker threads, for one dispatcher. */
export function realPorts(): Ports {
  return { clock: new RealClock(), scheduler: realScheduler, threads: new RealThreads(), random: Math.random };
}
