import { DeadlockError, messageOf } from '../../task/errors.js';
import type { Setting } from '../options.js';
import type { Coverage } from '../search/coverage.js';
import { type Run, Searcher } from '../search/searcher.js';
import type { Strategy } from '../search/strategies.js';
import type { Audience } from '../simulation.js';
import type { Failure } from '../world.js';
import { History } from './history.js';
import type { Model } from './model.js';
import { findMisfit, type Misfit } from './order.js';
import type { Program } from './program.js';
import { ProgramCoverage } from './program-coverage.js';
import { describeResult } from './result.js';
import type { Spec } from './spec.js';

/** What all the programs of one check share. */
export interface Trial {
  readonly spec: Spec;
  readonly setting: Setting;
  readonly model: Model;
  readonly log: Audience['log'];
}

/** What a run did, and why no order explains that, if none does. */
export interface Verdict {
  readonly history: History;
  readonly misfit: Misfit | undefined;
}

/** Searches the schedules of one program. A run fails if the model cannot explain its history. */
export class ProgramSearcher extends Searcher {
  /** The steps of all its runs. */
  steps = 0;
  readonly verdicts = new WeakMap<Run, Verdict>();
  private history!: History;

  constructor(
    private readonly trial: Trial,
    readonly program: Program,
  ) {
    super((scope, dispatcher) => this.history.scenario(scope, dispatcher), trial.setting, trial.log);
  }

  protected override async run(strategy: Strategy, detail: number, coverage?: Coverage): Promise<Run> {
    const { spec, model } = this.trial;
    const history = new History(spec, 'create', this.program);
    this.history = history;
    const run = await super.run(strategy, detail, coverage);
    if (history.misuse) throw history.misuse;
    this.steps += run.steps;
    if (coverage instanceof ProgramCoverage) coverage.saw(this.program, history);
    let misfit: Misfit | undefined;
    // A call may be right to block, so whether a deadlock is a failure is for the model to say.
    if (!run.failure || (run.failure.kind === 'deadlock' && history.isBlocked)) {
      misfit = await findMisfit(history.entries, (calls) => model.resultOf(calls));
      run.failure = misfit && failureOf(misfit, run.failure);
    }
    this.verdicts.set(run, { history, misfit });
    return run;
  }
}

function failureOf({ fit, entry, expected }: Misfit, deadlock: Failure | undefined): Failure {
  const start =
    fit.length > 0 ? `after ${fit.map(({ invocation }) => invocation.text).join(', ')}` : 'as the first call';
  const { text } = entry.invocation;
  const detail = `In the model, ${start}, ${text} ${describeResult(expected)}. Here it ${describeResult(entry.result)}.`;
  if (entry.result.kind !== 'blocked') {
    return { kind: 'threw', error: new Error(`No order of the calls, one at a time, gives these results.\n${detail}`) };
  }
  const problem = 'A call stays blocked, although the model answers it in every order that gives the other results.';
  return { kind: 'deadlock', error: new DeadlockError(`${problem}\n${detail}\n${messageOf(deadlock?.error)}`) };
}
