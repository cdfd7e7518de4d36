import type { Setting } from '../options.js';
import { type Audience, type Scenario, Simulation } from '../simulation.js';
import { Detail } from '../trace/trace.js';
import type { Failure } from '../world.js';
import type { Coverage } from './coverage.js';
import { isSimpler, shrink, trimmed } from './shrink.js';
import { following, mixed, prioritized, type Strategy, seeded, successor, uniform } from './strategies.js';

export type Run = Simulation<unknown>;
export type StrategyName = 'mixed' | 'random' | 'pct' | 'exhaustive';

/** How far a search got. It ends at the first run that `failed`. */
export interface Outcome {
  readonly runs: number;
  readonly complete: boolean;
  readonly failed: Run | undefined;
}

const SAMPLERS = { mixed, random: uniform, pct: prioritized };

/** Shrinking stops after this many steps in all. A run counts for at least `RUN_COST`. */
const SHRINK_STEPS = 150_000;
const RUN_COST = 100;

function isSameFailure(a: Failure | undefined, b: Failure | undefined): boolean {
  const nameOf = (failure: Failure | undefined): unknown => (failure?.error as Error | undefined)?.name;
  return a?.kind === b?.kind && nameOf(a) === nameOf(b);
}

/** Runs one scenario under many schedules. Call it within `watching`. */
export class Searcher {
  constructor(
    private readonly scenario: Scenario,
    private readonly setting: Setting,
    private readonly log: Audience['log'],
  ) {}

  async search(strategy: StrategyName, seed: number, runs: number, coverage?: Coverage): Promise<Outcome> {
    let next: number[] | undefined = [];
    let horizon = 10;
    let count = 0;
    while (next && count < runs) {
      const chosen: Strategy =
        strategy === 'exhaustive' ? following(next) : SAMPLERS[strategy](seeded(seed, count), horizon, count);
      const run = await this.run(chosen, Detail.Events, coverage);
      const { choices, sizes } = run.chooser;
      count++;
      if (run.failure) return { runs: count, complete: false, failed: run };
      coverage?.runEnded(choices, sizes, run.clock.now());
      if (strategy === 'exhaustive') next = successor(choices, sizes);
      horizon += (Math.max(choices.length, 2) - horizon) / count;
    }
    return { runs: count, complete: !next, failed: undefined };
  }

  /** Runs one schedule, with all the detail that a trace can have. */
  replay(choices: readonly number[]): Promise<Run> {
    return this.run(following(choices), Detail.Story);
  }

  /** The simplest run that fails as this one did, told in detail. There is none if the failure does not repeat. */
  async simplify(found: Run): Promise<Run | undefined> {
    // To repeat it would only meet the real world again.
    if (found.failure?.kind === 'escaped') return found;
    let best = found;
    let spent = 0;
    const attempt = async (choices: readonly number[]): Promise<Run | undefined> => {
      const run = await this.run(following(choices), Detail.Events);
      spent += Math.max(run.steps, RUN_COST);
      return isSameFailure(run.failure, found.failure) ? run : undefined;
    };
    if (found.failure?.kind !== 'endless' && !(await attempt(found.chooser.choices))) return undefined;
    const trial = async (choices: readonly number[]): Promise<readonly number[] | undefined> => {
      const run = await attempt(choices);
      if (!run || !isSimpler(trimmed(run.chooser.choices), trimmed(best.chooser.choices))) return undefined;
      best = run;
      return run.chooser.choices;
    };
    await shrink(found.chooser.choices, trial, () => spent >= SHRINK_STEPS);
    const told = await this.replay(best.chooser.choices);
    return isSameFailure(told.failure, found.failure) ? told : best;
  }

  protected run(strategy: Strategy, detail: number, coverage?: Coverage): Promise<Run> {
    return new Simulation(this.scenario, this.setting, strategy, { detail, log: this.log, coverage }).run();
  }
}
