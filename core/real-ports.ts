import type { Ports, Scheduler } from './ports.js';
import { RealClock } from './time/real-clock.js';
import { setImmediate } from './time/real-time.js';

// Not imported: 'node:process' as a module opens the standard streams, which slows a thread's start.
const { nextTick } = process;
const resolved = Promise.resolve();

/** The scheduler port on Node's event loop. */
export const realScheduler: Scheduler = {
  soon: (callback) => void resolved.then(callback),
  // A tick that a reaction asks for waits until there are no more reactions.
  drained: (callback) => void resolved.then(() => nextTick(callback)),
  turn: (callback) => void setImmediate(callback),
};

/** The real clock, event loop and randomness of this thread. */
export function realLocalPorts(): Omit<Ports, 'threads'> {
  return { clock: new RealClock(), scheduler: realScheduler, random: Math.random };
}
