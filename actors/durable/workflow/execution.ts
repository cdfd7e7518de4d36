import {
  BaseScope,
  CancelledError,
  ClosedError,
  cancellationFor,
  type FinalState,
  Flag,
  isCancellation,
  isThenable,
  NondeterminismError,
  type Probe,
  type Runtime,
  type TaskNode,
  warnOnce,
} from '../../../core/index.js';
import { decode, decodeLeniently, encode, encodeThrown } from '../../encoding/values.js';
import type { Ending } from '../engine/claim.js';
import type { Trial } from '../engine/definition.js';
import { KEPT_ADVICE } from '../engine/errors.js';
import { nonRetryable } from '../engine/step.js';
import type { Entry } from '../store/store.js';
import { BodyPromises } from './body-promises.js';
import { Calls, hasOtherDraw } from './calls.js';
import type { Rewind, Script } from './history.js';
import { type Heard, Identity } from './identity.js';
import { Operation, type Pass, type Purpose } from './operation.js';
import { Outputs } from './outputs.js';
import { rewindOf } from './rewind.js';
import { noteAttempt } from './steps.js';
import { Undos } from './undos.js';
import type { StepOptions } from './workflow-context.js';

/** A loop that swallows its run's cancellation would hold the event loop for ever. It is given up after this many rounds. */
const MOST_REFUSALS = 10_000;

/** What a pass needs to know of the world outside its windows. */
export interface Surroundings {
  /** The engine's. The runtime of a body has none. */
  readonly probe: Probe | undefined;
  readonly maxValueSize: number;
  /** Whether the code of one of the run's steps may be running. */
  readonly hasAttempts: boolean;
  /** The body has turned out to await something that did not come from `wf`. */
  foundForeignAwait(problem: NondeterminismError): void;
}

/**
 * One pass of a workflow's body over its history. It does no I/O and keeps no time: it is told of one
 * entry after another, the same way for the first time as on replay, and says what is pending.
 *
 * The body runs only inside `window`, which ends when every promise reaction has run. So the order of
 * the entries fixes the order of all that the body does.
 */
export class Execution extends BaseScope implements Pass {
  readonly task = undefined;
  readonly id: string;
  readonly workflow: string;
  readonly calls: Calls;
  readonly identity: Identity;
  readonly outputs: Outputs;
  readonly changed = new Set<Operation>();
  /** Set once the body has ended, and all that follows from that is done. */
  verdict: Ending | undefined;
  time: number;
  windows = 0;
  /** Whether anything has used `wf` outside a window. Only a replay can then tell what the body does. */
  wasDisturbed = false;
  private readonly promises: BodyPromises;
  private readonly undos = new Undos();
  private readonly log: Heard[] = [];
  private readonly unheeded = new Set<TaskNode>();
  private readonly answering = new Set<Operation>();
  /** The messages that a handler is at, by number. It goes on even if its `wf.answer` is cancelled. */
  private readonly unanswered = new Set<number>();
  private sleepsEnded = 0;
  /** How many operations the cancellation has refused in this window. */
  private refusals = 0;
  private ending: Ending | undefined;
  private endedAfter = 0;
  /** The fault for which the engine itself has cancelled the body. */
  private abort: { error: unknown } | undefined;
  private isUndoing = false;
  private hasForeignAwait = false;

  constructor(
    runtime: Runtime,
    run: Trial['run'],
    script: Script,
    private readonly surroundings: Surroundings,
  ) {
    super(runtime);
    ({ id: this.id, workflow: this.workflow, startedAt: this.time } = run);
    this.identity = new Identity(run, script);
    this.outputs = new Outputs(script);
    this.calls = new Calls(run, script, this.identity);
    this.promises = new BodyPromises(runtime.scheduler, (error) => {
      if (nonRetryable.has(error as object)) this.noteForeignAwait();
      // No replay would see it again, so it must not decide how the run ends.
      else runtime.events.report(error, undefined);
    });
  }

  /** Whether a cancel could still change anything. */
  get heedsCancel(): boolean {
    return !this.cancellation && !this.isUndoing;
  }

  get hasReturned(): boolean {
    return !!this.ending && 'value' in this.ending;
  }

  /** What a retry of this faulted run would take back. */
  get rewind(): Rewind {
    const { log, endedAfter, identity } = this;
    const thrown = (this.ending as { error?: unknown }).error;
    return rewindOf({ log, thrown, endedAfter, undone: this.undos.undone, identity });
  }

  random(): number {
    const { promises, identity } = this;
    this.mustBeOpen('random');
    promises.branch = { ...promises.branch, lastDraw: identity.draws };
    return identity.random();
  }

  mustBeOpen(method: string): void {
    if (this.promises.isOpen) return;
    if (method !== 'cancel') this.awaited();
    const error = new TypeError(
      `wf.${method} was called inside a step, or after awaiting something that did not come from wf. ` +
        "Call it from the workflow's body. A step has its own ctx, with ctx.sleep and ctx.dispatch.",
    );
    nonRetryable.add(error);
    throw error;
  }

  awaited(): void {
    if (this.promises.isOpen) return;
    this.wasDisturbed = true;
    if (!this.surroundings.hasAttempts) this.noteForeignAwait();
  }

  start(name: string, purpose: Purpose, options: StepOptions<unknown>): Operation {
    const { calls, promises, time } = this;
    const { turn, depth, branch } = promises;
    const site = { index: calls.count, turn, depth, branch };
    const operation = new Operation(this, site, name.toWellFormed(), purpose, options, time);
    this.surroundings.probe?.narrator?.created(operation);
    const { landmark } = operation;
    promises.branch = { lastCall: landmark, lastReceive: purpose.kind === 'receive' ? landmark : branch.lastReceive };
    // Once the body has ended, what is left of its branches gets no further.
    if (this.ending && purpose.kind !== 'undo') return operation;
    if (!this.cancellation || options.shield) {
      calls.add(operation);
      this.changed.add(operation);
    } else if (++this.refusals > MOST_REFUSALS) this.threw(this.cancellation);
    else operation.endLike({ state: 'cancelled', outcome: this.cancellation });
    return operation;
  }

  end(ending: Ending): void {
    if (!this.promises.isOpen) this.noteForeignAwait();
    if (this.ending || this.hasForeignAwait) return;
    this.ending = ending;
    this.endedAfter = this.log.length;
    if (this.hasReturned) this.calls.lostMessages.bodyEnded();
    // After a return, what was never awaited is seen through. What was, lost a race.
    const left = [...this.calls.pending].filter(
      (operation) => operation.isWait || ((!this.hasReturned || this.hasLost(operation)) && !operation.options.shield),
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
    this.refusals = 0;
    const unwatch = this.surroundings.probe?.watches({
      name: `The body of run "${this.id}" of "${this.workflow}"`,
      advice: 'Use wf.now(), wf.random() or wf.sleep(), or do it in a step.',
      isRunning: this.promises.isRunning,
    });
    try {
      await this.promises.window(action);
    } finally {
      unwatch?.();
    }
    this.checkForeignAwait();
    if (this.ending && this.calls.pending.size === 0) this.wrapUp(this.ending);
    const mixed = this.calls.close(this.windows++, this.promises.racesDecided + this.sleepsEnded);
    if (!mixed) return;
    throw this.mismatch(
      `its calls of ${mixed.kind} "${mixed.name}" may have changed places, and one could get another's outcome. Give them distinct names`,
    );
  }

  checkForeignAwait(): void {
    if (this.hasForeignAwait || (!this.ending && this.calls.pending.size <= this.answering.size))
      throw this.foreignAwait();
  }

  /** Tells the body of an entry. Throws `ERR_NONDETERMINISM` if the body has not asked for it. */
  hear(entry: Entry): Promise<void> | undefined {
    const { seq, kind, key, name, state } = entry;
    // A body that threw by itself needs nothing more to end again.
    if (kind === 'retry' && this.verdict) return undefined;
    const found = key < 0 ? undefined : this.calls.find(entry);
    const operation = found === 'withdrawn' ? undefined : found;
    if (found !== 'withdrawn' && (this.verdict || (key >= 0 && !operation))) {
      const [other] = this.calls.pending;
      const instead = other ? `${other.purpose.kind} "${other.name}"` : 'nothing';
      throw this.mismatch(`entry ${seq} of its history is ${kind} "${name}", but the code has ${instead} there`);
    }
    const outcome = state === 'started' ? undefined : (kind === 'cancel' ? decodeLeniently : decode)(entry.value);
    if (operation && hasOtherDraw(operation, entry))
      throw this.mismatch(`${kind} "${name}" follows another wf.random() than it did. Draw before the branches part`);
    if (operation) noteAttempt(operation, entry, outcome);
    this.log.push({
      seq,
      kind,
      key,
      name,
      state,
      calls: this.calls.count,
      windows: this.windows,
      index: operation?.index ?? -1,
      error: state === 'completed' ? undefined : outcome,
      mayHaveHappened: !!operation && (operation.hasHappened || operation.isInDoubt),
      lineage: operation?.landmark.lineage ?? 0,
      after: operation?.site.branch.lastCall,
      pinned: operation?.pinned,
    });
    if (found === 'withdrawn') return undefined;
    if (operation) this.changed.add(operation);
    if (operation && state === 'retrying')
      Object.assign(operation, { attempt: operation.attempt + 1, dueAt: entry.detail });
    else if (operation?.purpose.kind === 'child' && state === 'started') {
      operation.isStarted = true;
      operation.purpose.id = decode(entry.value) as string;
    } else {
      return this.window(() => {
        this.time = Math.max(this.time, entry.at);
        if (operation && 'handler' in operation.purpose && state === 'completed')
          this.answer(operation, entry, outcome);
        else if (operation) this.settle(operation, entry, outcome);
        else if (kind === 'cancel') this.cancel(state, outcome);
        else this.resume(seq);
      });
    }
    return undefined;
  }

  /** The run goes on as new, so its end will not tell the callers of handlers that are still at work. */
  dropAsks(): void {
    for (const message of this.unanswered) {
      const error = new ClosedError(`Run "${this.id}" continued as new before its handler had answered.`);
      this.outputs.reply({ message, threw: true, value: encodeThrown(error, Infinity) });
    }
  }

  override noteFault(task: TaskNode): void {
    this.unheeded.add(task);
  }

  override forgetFault(task: TaskNode): void {
    this.unheeded.delete(task);
  }

  stop(operation: Operation, cancellation: CancelledError): void {
    operation.cancellation ??= cancellation;
    this.changed.add(operation);
    if (!operation.isWait || !this.calls.remove(operation, true)) return;
    this.answering.delete(operation);
    if (!this.ending) operation.endLike({ state: 'cancelled', outcome: cancellation });
  }

  protected ended(): void {}

  /** Whether the body has returned without waiting for a step or child that it had begun to wait for. */
  private hasLost(operation: Operation): boolean {
    if (!operation.isAwaited || operation.options.shield || !operation.isDetached) return operation.isAwaited;
    // With callbacks alone it is no loser. If it has been running, it may be meant to last as long as the body.
    if (operation.key < 0) return false;
    warnOnce(
      `Workflow "${this.workflow}" has returned while ${operation.kind} "${operation.name}" had a then() or catch() that nothing awaited, so that was cancelled. Await it, or give it { shield: true } to see it through.`,
    );
    return true;
  }

  /** A `cancel` entry that is faulted comes from the engine, and has the fault that the run is to end with. */
  private cancel(state: Entry['state'], outcome: unknown): void {
    const cancellation = state === 'faulted' ? cancellationFor(outcome) : (outcome as CancelledError);
    if (state === 'faulted') this.abort = { error: outcome };
    this.cancellation = cancellation;
    for (const operation of [...this.calls.pending].reverse()) {
      if (operation.options.shield) continue;
      if (this.ending) this.stop(operation, cancellation);
      else operation.cancel(cancellation);
    }
  }

  /** After a retry, a receive that had timed out gets its time again. */
  private resume(seq: number): void {
    this.identity.retried(seq);
    for (const operation of this.calls.pending) {
      const { purpose, dueAt } = operation;
      if (purpose.kind === 'receive' && dueAt <= this.time) operation.dueAt = this.time + purpose.ms;
    }
  }

  /** Calls the handler of a `wf.answer`, which is part of the body. If it throws, the operation goes on waiting. */
  private answer(operation: Operation, entry: Entry, payload: unknown): void {
    const { maxValueSize } = this.surroundings;
    const message = entry.detail as number;
    const end = (threw: boolean, outcome: unknown): void => {
      this.noteForeignAwait();
      if (!this.promises.isOpen) return;
      let value: string;
      try {
        value = threw
          ? encodeThrown(outcome, maxValueSize)
          : encode(outcome, maxValueSize, `The answer to "${operation.name}"`);
      } catch (error) {
        end(true, error);
        return;
      }
      this.outputs.reply({ message, threw, value });
      this.unanswered.delete(message);
      operation.isAnswering = false;
      this.changed.add(operation);
      if (this.answering.delete(operation) && !threw) this.settle(operation, entry, outcome);
    };
    operation.isAnswering = true;
    this.answering.add(operation);
    this.unanswered.add(message);
    let result: unknown;
    try {
      result = (operation.purpose as { handler(payload: unknown): unknown }).handler(payload);
    } catch (error) {
      end(true, error);
      return;
    }
    if (isThenable(result)) Promise.resolve(result).then(end.bind(this, false), end.bind(this, true));
    else end(false, result);
  }

  private settle(operation: Operation, { kind, state, value }: Entry, outcome: unknown): void {
    this.calls.remove(operation);
    if (kind === 'undo') {
      this.undos.ended(state === 'completed', outcome);
      return;
    }
    if (kind === 'sleep') this.sleepsEnded++;
    if (kind === 'receive') this.calls.lostMessages.ending(operation);
    if (operation.hasHappened) this.undos.add(operation, state === 'completed' ? (value as string) : undefined);
    if (!this.ending) operation.endLike({ state: state as FinalState, outcome });
    else if (state === 'faulted' && !(operation.flags & Flag.Observed) && this.hasReturned) {
      this.ending = { state: 'faulted', error: outcome };
      this.endedAfter = this.log.length;
    }
  }

  /** With nothing pending, starts the next undo or reaches the verdict. */
  private wrapUp(reached: Ending): void {
    const ending = this.isUndoing ? reached : this.settled(reached);
    this.ending = ending;
    this.isUndoing = true;
    const next = 'error' in ending ? this.undos.next() : undefined;
    if (!next) this.verdict = this.undos.verdictOn(ending);
    else this.start(next.step.name, { kind: 'undo', work: next.work }, { ...next.step.options, shield: true });
  }

  /** How the run ends, given how its body did, and what it has left unseen. */
  private settled(reached: Ending): Ending {
    const { cancellation, abort } = this;
    const isFault = (error: unknown): boolean =>
      !(error instanceof CancelledError || (cancellation && isCancellation(error, cancellation)));
    const unseen = [...[...this.unheeded].map(({ outcome }) => outcome), ...this.promises.unhandled.filter(isFault)];
    if (reached.state === 'faulted') return reached;
    if (unseen.length > 0) return { state: 'faulted', error: unseen[0] };
    if (abort) return { state: 'faulted', error: abort.error };
    return cancellation && reached.state === 'renewed' ? { state: 'cancelled', error: cancellation } : reached;
  }

  private noteForeignAwait(): void {
    if (this.ending || this.hasForeignAwait || this.promises.isOpen) return;
    this.hasForeignAwait = true;
    this.surroundings.foundForeignAwait(this.foreignAwait());
  }

  private foreignAwait(): NondeterminismError {
    return this.mismatch(
      'it awaits something that did not come from wf, such as a timer or I/O. Move that into a step',
    );
  }

  private mismatch(problem: string): NondeterminismError {
    return new NondeterminismError(
      `Run "${this.id}" of "${this.workflow}" cannot be replayed: ${problem}. ${KEPT_ADVICE}`,
    );
  }
}
