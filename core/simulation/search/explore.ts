import * as check from '../../check.js';
import { messageOf } from '../../task/errors.js';
import { warnOnce } from '../../warning.js';
import { ExplorationError } from '../errors.js';
import { SIMULATION_CHECKS, type SimulationOptions, settingOf } from '../options.js';
import type { Scenario } from '../simulation.js';
import { watching } from '../stepper.js';
import { at, here } from '../trace/call-site.js';
import { Coverage } from './coverage.js';
import { decodeReplay, encodeReplay } from './replay.js';
import { type Run, Searcher } from './searcher.js';
import { trimmed } from './shrink.js';

/** The options of `explore`. The default `seed` is 1. */
export interface ExploreOptions extends SimulationOptions {
  /** The most schedules to try. Default: 200, or 10,000 if exhaustive. */
  runs?: number | undefined;
  /** Default: `'mixed'`, which is `'random'` and `'pct'` by turns, with runs in which one call is slow. */
  strategy?: 'mixed' | 'random' | 'pct' | 'exhaustive' | undefined;
  /** Repeats one failure, with the options that it was found under. */
  replay?: string | undefined;
}

/** A search that found nothing. */
export interface Exploration {
  /** How many schedules were tried. */
  readonly runs: number;
  /** How many of them differed from each other. */
  readonly distinct: number;
  /** Whether those were all there are. Only an exhaustive search can tell. */
  readonly complete: boolean;
  /** What the search could not try, a sentence for each. */
  readonly blindSpots: readonly string[];
}

export const EXPLORE_CHECKS = {
  ...SIMULATION_CHECKS,
  runs: check.limit,
  strategy: check.oneOf('mixed', 'random', 'pct', 'exhaustive'),
  replay: check.string,
};

function failureOf(run: Run, opening: string): ExplorationError {
  const cause = run.failure?.error;
  const trace = String(run.trace);
  const replay = encodeReplay(run.setting, trimmed(run.chooser.choices));
  const advice = `Repeat it with explore(scenario, { replay: '${replay}' }).`;
  return new ExplorationError(`${opening}: ${messageOf(cause)}\n\n${trace}\n\n${advice}`, cause, trace, replay);
}

/** What may make a scenario do otherwise under the same schedule. */
export function unrepeatable({ setting }: Run): string {
  const senses = setting.globals
    ? 'randomness that "globals" does not replace'
    : 'Math.random or Date.now without "globals",';
  return `but not when that schedule was repeated. It may use ${senses} or state that outlives a run`;
}

/** The result of a search that began at `site` and found nothing. It warns of each blind spot. */
export function passed(runs: number, complete: boolean, coverage: Coverage, site: Error): Exploration {
  const blindSpots = coverage.blindSpots();
  for (const blindSpot of blindSpots) warnOnce(`The search${at(site)} has a blind spot. ${blindSpot}`);
  return { runs, distinct: coverage.distinct, complete, blindSpots };
}

/** Runs the scenario under many schedules. Rejects with an `ExplorationError` for the simplest that breaks it. */
export function explore(scenario: Scenario, options: ExploreOptions = {}): Promise<Exploration> {
  check.callable(scenario, 'scenario');
  check.options(options, EXPLORE_CHECKS);
  const { seed = 1, strategy = 'mixed', runs: most = strategy === 'exhaustive' ? 10_000 : 200 } = options;
  const replay = options.replay === undefined ? undefined : decodeReplay(options.replay);
  const setting = settingOf(options, replay?.setting);
  const searcher = new Searcher(scenario, setting, options.log);
  const site = here();
  return watching(async () => {
    if (replay) {
      const run = await searcher.replay(replay.choices);
      if (run.failure) throw failureOf(run, 'The scenario failed again');
      return { runs: 1, distinct: 1, complete: false, blindSpots: [] };
    }
    const coverage = new Coverage(setting, strategy === 'exhaustive');
    const { runs, complete, failed } = await searcher.search(strategy, seed, most, coverage);
    if (!failed) return passed(runs, complete, coverage, site);
    const opening = `The scenario failed in run ${runs}`;
    const simplest = await searcher.simplify(failed);
    throw failureOf(simplest ?? failed, simplest ? opening : `${opening}, ${unrepeatable(failed)}. The failure`);
  });
}
