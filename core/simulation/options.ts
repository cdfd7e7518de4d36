import type { Check } from '../check.js';
import * as check from '../check.js';

/** The most faults of each kind in one run. The schedule decides whether and where they strike. */
export interface Faults {
  /** Threads that die, and workflow engines that die and start again. Default: 0. */
  crashes?: number | undefined;
  /** Tasks that are cancelled: any with a body, but for the scenario, daemons and shielded work. Default: 0. */
  cancels?: number | undefined;
  /** Calls through `withLatency` that reject with `ERR_INJECTED`, before or after they took effect. Default: 0. */
  calls?: number | undefined;
  /** Supervised actors that are made to fault, on the event loop too. Default: 0. */
  restarts?: number | undefined;
}

/** The options that `simulate` and `explore` share. */
export interface SimulationOptions {
  /** The same seed gives the same schedules. */
  seed?: number | undefined;
  /** The size of the simulated pool. Default: 4. */
  threads?: number | undefined;
  /** As for `createDispatcher`. */
  maxQueue?: number | undefined;
  /** As for `createDispatcher`. A replay needs it again. */
  threadData?: unknown;
  /** Default: none. */
  faults?: Faults | undefined;
  /** Whether Node's timers, clocks and randomness are virtual inside the scenario. Default: false. */
  globals?: boolean | undefined;
  /** The most virtual time that a `yield()` or a call of a workflow's store may take. Default: 0. */
  latency?: number | undefined;
  /** The most virtual time that a job may take, apart from its sleeps. Default: 10,000. */
  longestJob?: number | undefined;
  /** A run with more steps than this is taken never to end. Default: 100,000. */
  maxSteps?: number | undefined;
  /** Hears each line of the trace as it happens. */
  log?: ((line: string) => void) | undefined;
}

export const FAULT_KINDS = ['crashes', 'cancels', 'calls', 'restarts'] as const;
export type FaultKind = (typeof FAULT_KINDS)[number];

/** All that a run depends on, besides its scenario and its choices. */
export interface Setting extends Readonly<Record<FaultKind, number>> {
  readonly threads: number;
  readonly maxQueue: number;
  /** 1 for true, so that a replay string spells it like the rest. */
  readonly globals: number;
  readonly latency: number;
  readonly longestJob: number;
  readonly maxSteps: number;
  /** The one part that a replay string leaves out. */
  readonly threadData?: unknown;
}

const FAULT_CHECKS = Object.fromEntries(FAULT_KINDS.map((kind) => [kind, check.count(0)]));

export const SIMULATION_CHECKS: Record<string, Check> = {
  seed: check.number('a whole number', Number.isInteger),
  threads: check.count(1),
  maxQueue: check.limit,
  threadData: () => {},
  faults: (value, name) => check.options(value, FAULT_CHECKS, name),
  globals: check.boolean,
  latency: check.time,
  longestJob: check.time,
  maxSteps: check.count(1),
  log: check.callable,
};

export function settingOf(options: SimulationOptions, replayed?: Setting): Setting {
  const { threadData } = options;
  if (replayed) return { ...replayed, threadData };
  const { threads = 4, maxQueue = 2 ** 20, latency = 0, longestJob = 10_000, maxSteps = 100_000 } = options;
  const { crashes = 0, cancels = 0, calls = 0, restarts = 0 } = options.faults ?? {};
  const globals = options.globals ? 1 : 0;
  return { threads, maxQueue, crashes, cancels, calls, restarts, globals, latency, longestJob, maxSteps, threadData };
}
