import { messageOf } from '../../../core/index.js';
import { NotStorableError } from '../../encoding/errors.js';
import { decode } from '../../encoding/values.js';
import type { Ending } from '../engine/claim.js';
import { nonRetryable, type StepContext } from '../engine/step.js';
import type { Operation } from './operation.js';

function liveResultOf({ name, returned }: Operation): unknown {
  if (returned) return returned.value;
  const error = new NotStorableError(
    `Step "${name}" cannot be undone: what it returned was never stored, and is no longer in memory. Check whether it still stands: a retry of the run repeats it under its idempotencyKey.`,
  );
  nonRetryable.add(error);
  throw error;
}

/** The steps of one pass that have happened and can be undone, and how that has gone. */
export class Undos {
  /** The indexes of the calls that have been undone. */
  readonly undone = new Set<number>();
  private readonly due: [step: Operation, result: string | undefined][] = [];
  private readonly faults: unknown[] = [];
  private current: Operation | undefined;

  /** With no stored `result`, the undo gets what the step's body returned in this process. */
  add(step: Operation, result: string | undefined): void {
    if (step.options.undo) this.due.push([step, result]);
  }

  /** The last step that is still to undo, and the work that does so. */
  next(): { step: Operation; work: (ctx: StepContext) => Promise<void> } | undefined {
    const [step, result] = this.due.pop() ?? [];
    this.current = step;
    if (!step) return undefined;
    const work = async (ctx: StepContext): Promise<void> =>
      void (await step.options.undo?.(result === undefined ? liveResultOf(step) : decode(result), ctx));
    return { step, work };
  }

  ended(hasCompleted: boolean, outcome: unknown): void {
    if (hasCompleted) this.undone.add((this.current as Operation).index);
    else this.faults.push(outcome);
  }

  /** How a run ends whose body ended so, now that its undos have run. */
  verdictOn(ending: Ending): Ending {
    const { faults } = this;
    if (!('error' in ending) || faults.length === 0) return ending;
    const message = `The run ${ending.state === 'faulted' ? 'faulted' : 'was cancelled'}, and ${faults.length} of its undos faulted: ${messageOf(faults[0])}`;
    return { state: 'faulted', error: new AggregateError([ending.error, ...faults], message, { cause: ending.error }) };
  }
}
