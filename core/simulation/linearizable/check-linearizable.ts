import * as check from '../../check.js';
import { messageOf } from '../../task/errors.js';
import { ExplorationError } from '../errors.js';
import { settingOf } from '../options.js';
import { EXPLORE_CHECKS, type Exploration, type ExploreOptions, passed, unrepeatable } from '../search/explore.js';
import { SEEDS, seeded } from '../search/strategies.js';
import { watching } from '../stepper.js';
import { here } from '../trace/call-site.js';
import { drawLanes } from './draw.js';
import { Invocation } from './invocation.js';
import { Model } from './model.js';
import { randomProgram } from './program.js';
import { ProgramCoverage } from './program-coverage.js';
import { decodeProgramReplay, encodeProgramReplay } from './program-replay.js';
import { ProgramSearcher, type Trial, type Verdict } from './program-searcher.js';
import { type Finding, shrinkProgram } from './shrink-program.js';
import { checkSpec, type LinearizableSpec } from './spec.js';

/** How many schedules each program gets. */
const SAMPLED_RUNS = 8;
const EXHAUSTIVE_RUNS = 200;
/** Programs are small for half of the runs, or for this many if that is less. */
const SMALL_RUNS = 1_000;
const SMALL_SIZES = [3, 4];
const LARGE_SIZES = [5, 6, 7, 8];

const CUT_SHORT = `An exhaustive search stops after ${EXHAUSTIVE_RUNS} schedules of a program, and some had more. To spread the schedules over all there are, use another strategy.`;

/**
 * Runs small concurrent programs of calls on an object. Rejects with an `ExplorationError` if their results fit no
 * order of the calls, one at a time, that respects which ended before which began. The default `runs` is 2,000.
 */
export function checkLinearizable<T, K extends keyof T>(
  spec: LinearizableSpec<T, K>,
  options?: ExploreOptions,
): Promise<Exploration>;
export function checkLinearizable(spec: unknown, options: ExploreOptions = {}): Promise<Exploration> {
  checkSpec(spec);
  check.options(options, EXPLORE_CHECKS);
  // So that an arbitrary of something else than arguments is refused at the call.
  for (const method of Object.keys(spec.operations)) Invocation.of(spec, method, [0]);
  const replay = options.replay === undefined ? undefined : decodeProgramReplay(spec, options.replay);
  const setting = settingOf(options, replay?.setting);
  const trial = { spec, setting, model: new Model(spec, setting), log: options.log };
  const site = here();
  return watching(async () => {
    if (!replay) return search(trial, options, site);
    const searcher = new ProgramSearcher(trial, replay.program);
    const run = await searcher.replay(replay.choices);
    if (run.failure) throw failureOf({ searcher, run }, 'The check failed again');
    return { runs: 1, distinct: 1, complete: false, blindSpots: [] };
  });
}

async function search(trial: Trial, options: ExploreOptions, site: Error): Promise<Exploration> {
  const { seed = 1, strategy = 'mixed', runs: most = 2_000 } = options;
  const isExhaustive = strategy === 'exhaustive';
  const coverage = new ProgramCoverage(trial.setting, isExhaustive, Object.keys(trial.spec.operations));
  const random = seeded(seed);
  let runs = 0;
  while (runs < most) {
    const sizes = runs < Math.min(most / 2, SMALL_RUNS) ? SMALL_SIZES : LARGE_SIZES;
    const size = sizes[Math.floor(random() * sizes.length)] as number;
    const searcher = new ProgramSearcher(trial, randomProgram(trial.spec, size, random));
    const share = Math.min(isExhaustive ? EXHAUSTIVE_RUNS : SAMPLED_RUNS, most - runs);
    const outcome = await searcher.search(strategy, Math.floor(random() * SEEDS), share, coverage);
    runs += outcome.runs;
    if (outcome.failed) throw await explain(trial, { searcher, run: outcome.failed }, runs);
    if (isExhaustive && !outcome.complete && runs < most) coverage.remark(CUT_SHORT);
  }
  // There are always more programs.
  return passed(runs, false, coverage, site);
}

async function explain(trial: Trial, found: Finding, runs: number): Promise<ExplorationError> {
  const { misfit } = found.searcher.verdicts.get(found.run) as Verdict;
  // Before the object is blamed, the model must give the same answer twice.
  if (misfit) await trial.model.replay([...misfit.fit, misfit.entry].map(({ invocation }) => invocation));
  const { searcher, run } = await shrinkProgram(trial, found);
  const simplest = await searcher.simplify(run);
  const opening = `The check failed in run ${runs}`;
  if (simplest) return failureOf({ searcher, run: simplest }, opening);
  return failureOf({ searcher, run }, `${opening}, ${unrepeatable(run)}. The failure`);
}

function failureOf({ searcher, run }: Finding, opening: string): ExplorationError {
  const { history, misfit } = searcher.verdicts.get(run) as Verdict;
  const cause = run.failure?.error;
  const trace = String(run.trace);
  const replay = encodeProgramReplay(searcher.program, run);
  const caveat =
    `These calls took ${history.time} ms of virtual time, and the model's are not made at the same times. ` +
    'If a result may rightly depend on the time, as with an expiry or a timeout, this is no race: ' +
    'put that limit out of reach, or set "longestJob" and "latency" to 0.';
  const paragraphs = [
    `${opening}: ${messageOf(cause)}`,
    drawLanes(history.entries, run.failure?.kind === 'deadlock'),
    ...(misfit && history.time > 0 ? [caveat] : []),
    trace,
    `Repeat it with checkLinearizable(spec, { replay: '${replay}' }).`,
  ];
  return new ExplorationError(paragraphs.join('\n\n'), cause, trace, replay);
}
