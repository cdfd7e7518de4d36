// Node's own timers and clock. A search with `globals` replaces them in their modules, and a
// real dispatcher must keep real time whoever calls it.

import { performance } from 'node:perf_hooks';
import * as timers from 'node:timers';

export const { clearTimeout, setImmediate, setTimeout } = timers;
export const { hrtime } = process;
export const { timeOrigin } = performance;

/** It is asked anew each time, so that a test of the user's can mock `performance.now`. */
export const monotonic: { clock: { now(): number } } = { clock: performance };

/** Milliseconds since `timeOrigin`. */
export const elapsed = (): number => monotonic.clock.now();
