import { AsyncLocalStorage } from 'node:async_hooks';
import type { Senses } from './globals/senses.js';
import type { VirtualTimers } from './globals/timers.js';

/** A part of a run that has its own dealings with the outside: the scenario, or one call through `withLatency`. */
export interface Place {
  /** What stands in for Node's timers, and for its clocks and randomness. With none, those are real. */
  readonly timers: VirtualTimers | undefined;
  readonly senses: Senses | undefined;
  /** Whether it has begun real I/O. */
  readonly isReal: boolean;
  /** Hears that real I/O begins here, and says whether that is allowed. */
  admitIo?(): boolean;
}

/** Where the code that is running belongs. It is disabled between searches, since it slows every promise. */
export const places = new AsyncLocalStorage<Place | undefined>();

/** Calls a function that is no part of any scenario. */
export function outside<T>(action: () => T): T {
  return places.getStore() ? places.run(undefined, action) : action();
}
