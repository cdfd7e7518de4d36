import * as check from '../check.js';
import { SIMULATION_CHECKS, type SimulationOptions, settingOf } from './options.js';
import { isSchedule, type Schedule } from './search/schedules.js';
import { following, seeded, uniform } from './search/strategies.js';
import { type Scenario, Simulation } from './simulation.js';
import { watching } from './stepper.js';
import { Detail } from './trace/trace.js';

/** The options of `simulate`. With neither `seed` nor `schedule`, whatever has waited longest goes next. */
export interface SimulateOptions extends SimulationOptions {
  /** The choices to make, from `schedules()`. */
  schedule?: Schedule | undefined;
}

const CHECKS = { ...SIMULATION_CHECKS, schedule: check.that('a list of choices, as from schedules()', isSchedule) };

/** With one run, its length is not known in advance. */
const HORIZON = 10;

/** Runs the scenario once in virtual time. Resolves with its result, or rejects with what went wrong. */
export function simulate<T>(scenario: Scenario<T>, options: SimulateOptions = {}): Promise<T> {
  check.callable(scenario, 'scenario');
  check.options(options, CHECKS);
  const { seed, schedule, log } = options;
  if (seed !== undefined && schedule) throw new TypeError('"seed" and "schedule" both pick the schedule. Give one.');
  const strategy = seed === undefined ? following(schedule ?? []) : uniform(seeded(seed), HORIZON);
  return watching(async () => {
    const audience = { log, detail: log ? Detail.Story : Detail.Waits };
    const { failure, result } = await new Simulation(scenario, settingOf(options), strategy, audience).run();
    if (failure) throw failure.error;
    return result;
  });
}
