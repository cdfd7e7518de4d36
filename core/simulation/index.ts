// The entry of 'callboard/testing'.

export { ExplorationError, StepLimitError } from './errors.js';
export { type Exploration, type ExploreOptions, explore } from './explore.js';
export type { Faults } from './options.js';
export { type Schedule, schedules } from './schedules.js';
export { type SimulateOptions, simulate } from './simulate.js';
export type { Scenario } from './simulation.js';
