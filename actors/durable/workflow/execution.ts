import { createHash } from 'node:crypto';
import {
  BaseScope,
  type CancelledError,
  cancellationFor,
  type FinalState,
  Flag,
  isCancellation,
  messageOf,
  NondeterminismError,
  type Runtime,
  type TaskNode,
} from '../../../core/index.js';
import { decode } from '../../encoding/values.js';
import type { Ending } from '../engine/claim.js';
import { nonRetryable, type StepContext } from '../engine/step.js';
import type { ClaimedRun, Entry } from '../store/store.js';
import { entriesToRewind, type Heard } from './history.js';
import { Operation, type Purpose } from './operation.js';
import type { StepOptions } from './workflow-context.js';

/** A loop that swallows its run's cancellation would hold the event loop for ever. It is given up after this many rounds. */
const MOST_REFUSALS = 10_000;

/**
 * One pass of a workflow's body over its history. It does no I/O and keeps no time: it is told of one
 * entry after another, the same way for the first time as on replay, and says what is pending.
 *
 * The body runs only inside `window`, which ends when every promise reaction has run. So the order of
 * the entries fixes the order of all that the body does.
 */
export class Execution extends BaseScope {
  readonly task = undefined;
  readonly pending = new Map<number, Operation>();
  /** Set once the body has ended, and all that follows from that is done. */
  verdict: Ending | undefined;
  time: number;
  private isOpen = false;
  private nextKey = 0;
  private draws = 0;
  /** How many operations the cancellation has refused in this window. */
  private refusals = 0;
  private ending: Ending | undefined;
  private endedAfter = 0;
  private isUndoing = false;
  private hasForeignAwait = false;
  private readonly log: Heard[] = [];
  private readonly unheeded = new Set<TaskNode>();
  private readonly undos: [operation: Operation, result: string | null][] = [];
  private readonly undoing = new Map<Operation, number>();
  private readonly undone = new Set<number>();
  private readonly undoFaults: unknown[] = [];

  constructor(
    runtime: Runtime,
    readonly claimed: ClaimedRun,
  ) {
    super(runtime);
    this.time = claimed.startedAt;
  }

  /** Whether a cancel could still change anything. */
  get heedsCancel(): boolean {
    return !this.cancellation && !this.isUndoing;
  }

  /** The entries that a retry of this faulted run would set aside. */
  get rewound(): number[] {
    return entriesToRewind(this.log, (this.ending as { error?: unknown }).error, this.endedAfter, this.undone);
  }

  /** Text that is the same on each replay, and differs for other `parts`, runs and generations. */
  digest(...parts: unknown[]): string {
    return createHash('sha256')
      .update([this.claimed.seed, ...parts].join())
      .digest('hex');
  }

  random(): number {
    this.mustBeOpen('random');
    return Number.parseInt(this.digest('random', this.draws++).slice(0, 13), 16) / 2 ** 52;
  }

  mustBeOpen(method: string): void {
    if (this.isOpen) return;
    const error = new TypeError(
      `wf.${method} was called inside a step, or after awaiting something that did not come from wf. ` +
        "Call it from the workflow's body. A step has its own ctx, with ctx.sleep and ctx.dispatch.",
    );
    nonRetryable.add(error);
    throw error;
  }

  start(name: string, purpose: Purpose, options: StepOptions<unknown>): Operation {
    const operation = new Operation(this, this.nextKey, name, purpose, options, this.time);
    // Once the body has ended, what is left of its branches gets no further.
    if (this.ending && purpose.kind !== 'undo') return operation;
    if (!this.cancellation || options.shield) this.pending.set(this.nextKey++, operation);
    else if (++this.refusals > MOST_REFUSALS) this.threw(this.cancellation);
    else operation.endLike({ state: 'cancelled', outcome: this.cancellation });
    return operation;
  }

  end(ending: Ending): void {
    this.hasForeignAwait ||= !this.isOpen && !this.ending;
    if (this.ending || this.hasForeignAwait) return;
    this.ending = ending;
    this.endedAfter = this.log.length;
    const hasReturned = 'value' in ending;
    // After a return, what was never awaited is seen through. What was, lost a race.
    const left = [...this.pending.values()].filter(
      (operation) => operation.isWait || ((!hasReturned || operation.isAwaited) && !operation.options.shield),
    );
    if (left.length === 0) return;
    const cancellation = cancellationFor("its run's body has ended.");
    for (const operation of left) this.stop(operation, cancellation);
  }

  threw(error: unknown): void {
    const isUnwinding = this.cancellation && isCancellation(error, this.cancellation);
    this.end(isUnwinding ? { state: 'cancelled', error: this.cancellation } : { state: 'faulted', error });
  }

  /** Lets the body run, from `action` until it can get no further. */
  async window(action: () => void): Promise<void> {
    const { scheduler } = this.runtime;
    await new Promise<void>((resolve) => scheduler.drained(resolve));
    this.isOpen = true;
    this.refusals = 0;
    try {
      action();
    } finally {
      await new Promise<void>((resolve) => scheduler.drained(resolve));
      this.isOpen = false;
    }
    this.checkForeignAwait();
    if (this.ending && this.pending.size === 0) this.wrapUp(this.ending);
  }

  checkForeignAwait(): void {
    if (!this.hasForeignAwait && (this.ending || this.pending.size > 0)) return;
    throw this.mismatch('it awaits something that did not come from wf, such as a timer or I/O. Move that into a step');
  }

  /** Tells the body of an entry. Throws `ERR_NONDETERMINISM` if the body has not asked for it. */
  hear(entry: Entry): Promise<void> | undefined {
    const { kind, key, name, state } = entry;
    // A body that threw by itself needs nothing more to end again.
    if (kind === 'retry' && this.verdict) return undefined;
    const started = this.nextKey;
    const outcome = state === 'started' ? undefined : decode(entry.value);
    const operation = this.pending.get(key);
    if (this.verdict || (key >= 0 && (operation?.purpose.kind !== kind || operation.name !== name))) {
      const instead = operation ? `${operation.purpose.kind} "${operation.name}"` : 'nothing';
      throw this.mismatch(`entry ${entry.seq} of its history is ${kind} "${name}", but the code has ${instead} there`);
    }
    this.log.push({ entry, started, error: state === 'completed' ? undefined : outcome });
    if (operation && state === 'retrying')
      Object.assign(operation, { attempt: operation.attempt + 1, dueAt: entry.detail });
    else if (operation?.purpose.kind === 'child' && state === 'started') {
      operation.isStarted = true;
      operation.purpose.id = decode(entry.value) as string;
    } else {
      return this.window(() => {
        this.time = Math.max(this.time, entry.at);
        if (operation) this.settle(operation, entry, outcome);
        else if (kind === 'cancel') this.cancel(outcome as CancelledError);
        else this.resume();
      });
    }
    return undefined;
  }

  override noteFault(task: TaskNode): void {
    this.unheeded.add(task);
  }

  override forgetFault(task: TaskNode): void {
    this.unheeded.delete(task);
  }

  stop(operation: Operation, cancellation: CancelledError): void {
    operation.cancellation ??= cancellation;
    if (!operation.isWait || !this.pending.delete(operation.key)) return;
    if (!this.ending) operation.endLike({ state: 'cancelled', outcome: cancellation });
  }

  protected ended(): void {}

  private cancel(cancellation: CancelledError): void {
    this.cancellation = cancellation;
    for (const operation of [...this.pending.values()].reverse()) {
      if (operation.options.shield) continue;
      if (this.ending) this.stop(operation, cancellation);
      else operation.cancel(cancellation);
    }
  }

  /** After a retry, a receive that had timed out gets its time again. */
  private resume(): void {
    for (const operation of this.pending.values()) {
      const { purpose, dueAt } = operation;
      if (purpose.kind === 'receive' && dueAt <= this.time) operation.dueAt = this.time + purpose.ms;
    }
  }

  private settle(operation: Operation, { state, value }: Entry, outcome: unknown): void {
    this.pending.delete(operation.key);
    if (operation.purpose.kind === 'undo') {
      if (state === 'completed') this.undone.add(this.undoing.get(operation) as number);
      else this.undoFaults.push(outcome);
      return;
    }
    if (state === 'completed' && operation.options.undo) this.undos.push([operation, value]);
    if (!this.ending) operation.endLike({ state: state as FinalState, outcome });
    else if (state === 'faulted' && !(operation.flags & Flag.Observed) && 'value' in this.ending) {
      this.ending = { state: 'faulted', error: outcome };
      this.endedAfter = this.log.length;
    }
  }

  /** With nothing pending, starts the next undo or reaches the verdict. */
  private wrapUp(reached: Ending): void {
    const [lost] = this.unheeded;
    let ending = reached;
    if (lost && ending.state !== 'faulted') ending = { state: 'faulted', error: lost.outcome };
    else if (this.cancellation && ending.state === 'renewed') ending = { state: 'cancelled', error: this.cancellation };
    this.ending = ending;
    this.isUndoing = true;
    const [done, result] = ('error' in ending && this.undos.pop()) || [];
    if (done) {
      const { undo, ...options } = done.options;
      const work = async (ctx: StepContext): Promise<void> => void (await undo?.(decode(result as string), ctx));
      this.undoing.set(this.start(done.name, { kind: 'undo', work }, { ...options, shield: true }), done.key);
    } else if ('error' in ending && this.undoFaults.length > 0) {
      const message = `The run ${ending.state === 'faulted' ? 'faulted' : 'was cancelled'}, and ${this.undoFaults.length} of its undos faulted: ${messageOf(this.undoFaults[0])}`;
      this.verdict = {
        state: 'faulted',
        error: new AggregateError([ending.error, ...this.undoFaults], message, { cause: ending.error }),
      };
    } else this.verdict = ending;
  }

  private mismatch(problem: string): NondeterminismError {
    const { id, workflow } = this.claimed;
    const advice = 'The run is kept. Fix the code, or restore it and put the change in a new version.';
    return new NondeterminismError(`Run "${id}" of "${workflow}" cannot be replayed: ${problem}. ${advice}`);
  }
}
