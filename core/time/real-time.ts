// Node's own timers and clock, as they are at import. A search with `globals` replaces them in their modules, and a
// real dispatcher must keep real time whoever calls it.

import { performance } from 'node:perf_hooks';
import * as timers from 'node:timers';

export const { clearTimeout, setImmediate, setTimeout } = timers;
export const { hrtime } = process;
export const { timeOrigin } = performance;

/** Milliseconds since `timeOrigin`. */
export const elapsed: () => number = performance.now.bind(performance);
