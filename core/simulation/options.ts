import type { Check } from '../check.js';
import * as check from '../check.js';

/** The most faults of each kind in one run. The schedule decides whether and where they strike. */
export interface Faults {
  /** Threads that die, and workflow engines that die and start again. Default: 0. */
  crashes?: number | undefined;
  /** Tasks that are cancelled: any with a body, but for the scenario, daemons and shielded work. Default: 0. */
  cancels?: number | undefined;
}

/** The options that `simulate` and `explore` share. */
export interface SimulationOptions {
  /** The same seed gives the same schedules. */
  seed?: number | undefined;
  /** The size of the simulated pool. Default: 4. */
  threads?: number | undefined;
  /** As for `createDispatcher`. */
  maxQueue?: number | undefined;
  /** Default: none. */
  faults?: Faults | undefined;
  /** The most virtual time that a job may take, apart from its sleeps. Default: 10,000. */
  longestJob?: number | undefined;
  /** A run with more steps than this is taken never to end. Default: 100,000. */
  maxSteps?: number | undefined;
  /** Hears each line of the trace as it happens. */
  log?: ((line: string) => void) | undefined;
}

/** All that a run depends on, besides its scenario and its choices. */
export interface Setting {
  readonly threads: number;
  readonly maxQueue: number;
  readonly crashes: number;
  readonly cancels: number;
  readonly longestJob: number;
  readonly maxSteps: number;
}

export const SIMULATION_CHECKS: Record<string, Check> = {
  seed: check.number('a whole number', Number.isInteger),
  threads: check.count(1),
  maxQueue: check.limit,
  faults: (value, name) => check.options(value, { crashes: check.count(0), cancels: check.count(0) }, name),
  longestJob: check.time,
  maxSteps: check.count(1),
  log: check.callable,
};

export function settingOf(options: SimulationOptions): Setting {
  const { threads = 4, maxQueue = 2 ** 20, faults, longestJob = 10_000, maxSteps = 100_000 } = options;
  return { threads, maxQueue, crashes: faults?.crashes ?? 0, cancels: faults?.cancels ?? 0, longestJob, maxSteps };
}
