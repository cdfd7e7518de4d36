import * as check from '../check.js';
import { messageOf } from '../task/errors.js';
import { ExplorationError } from './errors.js';
import { type Setting, SIMULATION_CHECKS, type SimulationOptions, settingOf } from './options.js';
import { decodeReplay, encodeReplay } from './replay.js';
import { isSimpler, shrink, trimmed } from './shrink.js';
import { type Failure, type Scenario, Simulation } from './simulation.js';
import { watching } from './stepper.js';
import { following, prioritized, type Strategy, seeded, successor, uniform } from './strategies.js';

/** The options of `explore`. The default `seed` is 1. */
export interface ExploreOptions extends SimulationOptions {
  /** The most schedules to try. Default: 200, or 10,000 if exhaustive. */
  runs?: number | undefined;
  /** Default: `'mixed'`, which is `'random'` and `'pct'` by turns. */
  strategy?: 'mixed' | 'random' | 'pct' | 'exhaustive' | undefined;
  /** Repeats one failure, with the options that it was found under. */
  replay?: string | undefined;
}

/** A search that found nothing. */
export interface Exploration {
  /** How many schedules were tried. */
  readonly runs: number;
  /** Whether those were all there are. Only an exhaustive search can tell. */
  readonly complete: boolean;
}

const CHECKS = {
  ...SIMULATION_CHECKS,
  runs: check.limit,
  strategy: check.oneOf('mixed', 'random', 'pct', 'exhaustive'),
  replay: check.string,
};

/** Shrinking stops after this many steps in all. A run counts for at least `RUN_COST`. */
const SHRINK_STEPS = 150_000;
const RUN_COST = 100;

type Run = Simulation<unknown>;
type Runner = (strategy: Strategy) => Promise<Run>;

function isSameFailure(a: Failure | undefined, b: Failure | undefined): boolean {
  const nameOf = (failure: Failure | undefined): unknown => (failure?.error as Error | undefined)?.name;
  return a?.kind === b?.kind && nameOf(a) === nameOf(b);
}

function failureOf(run: Run, setting: Setting, opening: string): ExplorationError {
  const cause = run.failure?.error;
  const trace = String(run.trace);
  const replay = encodeReplay(setting, trimmed(run.choices));
  const advice = `Repeat it with explore(scenario, { replay: '${replay}' }).`;
  return new ExplorationError(`${opening}: ${messageOf(cause)}\n\n${trace}\n\n${advice}`, cause, trace, replay);
}

async function report(found: Run, count: number, runWith: Runner, setting: Setting): Promise<ExplorationError> {
  const opening = `The scenario failed in run ${count}`;
  if (found.failure?.kind === 'escaped') return failureOf(found, setting, opening);
  let best = found;
  let spent = 0;
  const attempt = async (choices: readonly number[]): Promise<Run | undefined> => {
    const run = await runWith(following(choices));
    spent += Math.max(run.steps, RUN_COST);
    return isSameFailure(run.failure, found.failure) ? run : undefined;
  };
  if (found.failure?.kind !== 'endless' && !(await attempt(found.choices))) {
    const causes = 'It may use Math.random, Date.now or state that outlives a run';
    return failureOf(found, setting, `${opening}, but not when that schedule was repeated. ${causes}. The failure`);
  }
  const trial = async (choices: readonly number[]): Promise<readonly number[] | undefined> => {
    const run = await attempt(choices);
    if (!run || !isSimpler(trimmed(run.choices), trimmed(best.choices))) return undefined;
    best = run;
    return run.choices;
  };
  await shrink(found.choices, trial, () => spent >= SHRINK_STEPS);
  return failureOf(best, setting, opening);
}

async function search(runWith: Runner, setting: Setting, options: ExploreOptions): Promise<Exploration> {
  const { seed = 1, strategy = 'mixed', runs = strategy === 'exhaustive' ? 10_000 : 200 } = options;
  let next: number[] | undefined = [];
  let horizon = 10;
  let count = 0;
  while (next && count < runs) {
    const byPriority = strategy === 'pct' || (strategy === 'mixed' && count % 2 === 1);
    const sampled = (): Strategy => (byPriority ? prioritized : uniform)(seeded(seed, count), horizon);
    const run = await runWith(strategy === 'exhaustive' ? following(next) : sampled());
    count++;
    if (run.failure) throw await report(run, count, runWith, setting);
    if (strategy === 'exhaustive') next = successor(run.choices, run.sizes);
    horizon += (Math.max(run.choices.length, 2) - horizon) / count;
  }
  return { runs: count, complete: !next };
}

/** Runs the scenario under many schedules. Rejects with an `ExplorationError` for the simplest that breaks it. */
export function explore(scenario: Scenario, options: ExploreOptions = {}): Promise<Exploration> {
  check.callable(scenario, 'scenario');
  check.options(options, CHECKS);
  const replay = options.replay === undefined ? undefined : decodeReplay(options.replay);
  const setting = replay?.setting ?? settingOf(options);
  const runWith: Runner = (strategy) => new Simulation(scenario, setting, strategy, options.log).run();
  return watching(async () => {
    if (!replay) return search(runWith, setting, options);
    const run = await runWith(following(replay.choices));
    if (run.failure) throw failureOf(run, setting, 'The scenario failed again');
    return { runs: 1, complete: false };
  });
}
