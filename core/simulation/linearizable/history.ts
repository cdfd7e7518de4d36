import { scopeNode } from '../../task/base-scope.js';
import { isThenable } from '../../task/listeners.js';
import type { SimulationProbe } from '../probe.js';
import type { Run } from '../search/searcher.js';
import type { Scenario } from '../simulation.js';
import type { Invocation } from './invocation.js';
import type { Lane, Program } from './program.js';
import { BLOCKED, describeResult, type Result, returned, threw } from './result.js';
import { missingMethod, type Spec, type Subject } from './spec.js';

/** One call as it happened. `began` and `ended` count the events of its history. */
export interface Entry {
  readonly invocation: Invocation;
  /** The calls before and after the lanes count as the first lane's. */
  readonly lane: number;
  readonly began: number;
  ended: number;
  result: Result;
}

/** Makes the calls of a program in one run, and keeps what came of them. */
export class History {
  readonly entries: Entry[] = [];
  /** A mistake in the spec, which is no finding of the search. */
  misuse: TypeError | undefined = undefined;
  /** The virtual time of the last event. */
  time = 0;
  /** Whether a call began while another was under way. */
  hasOverlap = false;
  /** Whether a call waited for something that the schedule decides. */
  hasWait = false;
  private events = 0;

  constructor(
    private readonly spec: Spec,
    private readonly maker: 'create' | 'model',
    private readonly program: Program,
  ) {}

  get isBlocked(): boolean {
    return this.entries.some(({ result }) => result === BLOCKED);
  }

  readonly scenario: Scenario = async (scope, dispatcher) => {
    const run = (scopeNode(scope).runtime.probe as SimulationProbe).world as Run;
    const made = this.spec[this.maker]?.(scope, dispatcher);
    // A proxy may answer to any name, `then` too.
    const subject = ('then' in Object(made) ? await made : made) as Subject;
    this.misuse = missingMethod(this.spec, this.maker, subject);
    if (this.misuse) return;
    const { before, lanes, after } = this.program;
    await this.callEach(run, subject, before, 0);
    await Promise.all(lanes.map((calls, lane) => this.callEach(run, subject, calls, lane)));
    await this.callEach(run, subject, after, 0);
  };

  private async callEach(run: Run, subject: Subject, calls: Lane, lane: number): Promise<void> {
    for (const invocation of calls) {
      // Both must be tried: code that awaits only plain promises races only with a call made in the same step.
      if (this.program.lanes.length > 0 && run.chooser.flip()) await laterStep(run);
      if (run.failure) return;
      const args = invocation.args();
      const entry = this.begin(run, invocation, lane);
      const { steps } = run;
      let outcome: unknown;
      let hasThrown = false;
      try {
        outcome = subject[invocation.method]?.(...args);
        if (outcome !== subject && isThenable(outcome)) outcome = await outcome;
      } catch (error) {
        [outcome, hasThrown] = [error, true];
      }
      // Once the run has failed, it is the clean-up that ends a call.
      if (run.failure) return;
      this.hasWait ||= run.steps > steps;
      this.end(run, entry, hasThrown ? threw(outcome, subject, run.setting) : returned(outcome, subject));
    }
  }

  private begin(run: Run, invocation: Invocation, lane: number): Entry {
    this.hasOverlap ||= this.isBlocked;
    const entry = { invocation, lane, began: this.tick(run), ended: Infinity, result: BLOCKED };
    this.entries.push(entry);
    run.trace.note(`lane ${lane + 1} calls ${invocation.text}`);
    return entry;
  }

  private end(run: Run, entry: Entry, result: Result): void {
    entry.ended = this.tick(run);
    entry.result = result;
    const ending = run.trace.tellsStory ? describeResult(result) : 'ends';
    run.trace.note(`lane ${entry.lane + 1}: ${entry.invocation.text} ${ending}`);
  }

  private tick(run: Run): number {
    this.time = run.clock.now();
    return this.events++;
  }
}

/** Resolves when the schedule says so, within `latency`. */
function laterStep({ agenda, clock }: Run): Promise<void> {
  const strand = agenda.takeStrand();
  return new Promise((resolve) => {
    const resume = (): void => resolve(agenda.resume(strand));
    agenda.addWait(resume, strand, clock.now(), () => false);
  });
}
