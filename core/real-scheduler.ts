import { setImmediate } from 'node:timers';
import type { Scheduler } from './ports.js';

const resolved = Promise.resolve();

/** The scheduler port on Node's event loop. */
export const realScheduler: Scheduler = {
  soon: (callback) => void resolved.then(callback),
  turn: (callback) => void setImmediate(callback),
};
