// The entry of 'callboard/testing'.

export { type Delayed, type LatencyOptions, withLatency } from './calls/with-latency.js';
export { ExplorationError, StepLimitError } from './errors.js';
export { checkLinearizable } from './linearizable/check-linearizable.js';
export type { LinearizableSpec } from './linearizable/spec.js';
export type { Faults } from './options.js';
export { type Exploration, type ExploreOptions, explore } from './search/explore.js';
export { type Schedule, schedules } from './search/schedules.js';
export { type SimulateOptions, simulate } from './simulate.js';
export type { Scenario } from './simulation.js';
