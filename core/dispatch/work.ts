import { backoffDelay } from '../task/backoff.js';
import { type CancelledError, cancellationFor, DeadlockError, isCancellation, TimeoutError } from '../task/errors.js';
import { Flag } from '../task/flags.js';
import type { TaskOptions } from '../task/options.js';
import { linkSignal, unlinkSignal } from '../task/signal-links.js';
import type { ScopeNode } from '../task/task-node.js';
import { TaskNode } from '../task/task-node.js';
import type { Deadline } from '../time/clock.js';
import { Turn } from './lanes.js';

export const Stage = {
  /** Waits for `start()`, or for the task that it continues. */
  Held: 0,
  /** Waits for its lane, its turn or its next attempt. */
  Waiting: 1,
  Running: 2,
  /** Has been asked to stop, and is within its grace. */
  Stopping: 3,
  /** Like `Stopping`, but the attempt is lost whatever it returns. */
  TimedOut: 4,
} as const;

/** A task with a body. It applies the task options, and leaves running the body to a subclass. */
export abstract class Work<T, Options extends TaskOptions = TaskOptions> extends TaskNode<T> {
  attempt = 1;
  /** Hears what a body returned after its timeout, which the task itself drops. */
  declare onLateResult: ((value: unknown) => void) | undefined;
  protected stage: number = Stage.Held;
  /** The timeout, the grace or the backoff: only one of them runs at a time. */
  declare private deadline: Deadline | undefined;
  declare private turn: Turn | undefined;

  constructor(
    owner: ScopeNode,
    readonly options: Options,
  ) {
    super(owner);
    this.flags = (options.shield ? Flag.Shield : 0) | (options.daemon ? Flag.Daemon : 0);
  }

  /** Gets in line for an attempt, which then begins with `attemptBegan` and ends with `attemptEnded`. */
  abstract enqueue(): void;
  abstract get grace(): number;
  /** Passes a request to stop to the running body. */
  protected abstract askToStop(cancellation: CancelledError, kill: boolean): void;
  /** Stops waiting for the running body. */
  protected abstract giveUp(): void;

  /** Whether nothing but `start()` will make it run. */
  get awaitsStart(): boolean {
    return this.stage === Stage.Held && this.options.start === 'manual' && !this.isDone;
  }

  /** Joins the owner and follows the `signal` option. Returns false if that ended the task. */
  join(): boolean {
    const { signal } = this.options;
    this.owner.runtime.telemetry?.submitted(this);
    if (signal?.aborted) this.refuse('cancel', cancellationFor(signal.reason));
    else if (this.owner.admit(this) && signal) linkSignal(signal, this);
    return !this.isDone;
  }

  submit(): this {
    if (this.join() && this.options.start !== 'manual') this.proceed();
    return this;
  }

  override start(): void {
    if (this.awaitsStart) this.proceed();
  }

  /** Cancels it unless it has started, which a thread may have done unheard. */
  drop(cancellation: CancelledError): void {
    if (this.state === 'pending') this.withdraw();
    if (this.state === 'pending') this.step('cancel', cancellation);
  }

  override obstacle(label: (task: TaskNode) => string): string | undefined {
    if (this.awaitsStart) return 'waits for start()';
    const holder = this.turn && (this.owner.runtime.lanes.holder(this.turn.lane) as TaskNode);
    if (!holder || holder === this) return undefined;
    return `waits for lane "${String(this.options.lane)}", which ${label(holder)} holds`;
  }

  protected proceed(): void {
    this.stage = Stage.Waiting;
    const { lane } = this.options;
    if (lane === undefined) this.enqueue();
    else if (this.isWithin(this.owner.runtime.lanes.holder(lane))) {
      const problem = `"${this.name}" waits for lane "${String(lane)}", which a task above it holds until it ends.`;
      this.refuse('fault', new DeadlockError(`${problem} Give it another lane, or none.`));
    } else {
      this.turn = new Turn(lane, this);
      this.owner.runtime.lanes.join(this.turn);
    }
  }

  /** `ago` is how long the body has been running already. */
  protected attemptBegan(ago = 0): void {
    this.stage = Stage.Running;
    const { timeout } = this.options;
    if (timeout !== undefined && timeout < Infinity) {
      this.setDeadline(timeout - ago, this.timeOut);
      this.owner.runtime.probe?.timed(this.deadline as Deadline, this.name, timeout);
    }
    this.step('start');
  }

  protected timeOut(): void {
    if (this.stage === Stage.Running) this.stop(Stage.TimedOut, cancellationFor(this.timeoutError()), false);
  }

  /** Whether the timeout has passed, though its deadline has had no chance to fire. */
  protected get isOverdue(): boolean {
    return this.stage === Stage.Running && !!this.deadline && this.deadline.at < this.owner.runtime.clock.now();
  }

  /** An `inherited` error is a child's fault, which stays one even if it looks like this task's cancellation. */
  protected attemptEnded(threw: boolean, value: unknown, inherited = false): void {
    const timedOut = this.stage === Stage.TimedOut;
    this.stage = Stage.Waiting;
    this.clearDeadline();
    if (timedOut) {
      if (!threw) this.onLateResult?.(value);
      const unwound = !threw || (value as Error | undefined)?.name === 'AbortError';
      this.faultAttempt(this.timeoutError(unwound ? undefined : { cause: value }));
    } else if (!threw) this.step('complete', value);
    else if (!inherited && this.isOwnCancellation(value)) this.step('unwind', this.outcome);
    else this.faultAttempt(value);
  }

  protected isOwnCancellation(thrown: unknown): boolean {
    return this.cancelRequested && isCancellation(thrown, this.outcome as CancelledError);
  }

  protected override interrupt(cancellation: CancelledError, kill: boolean): void {
    // A timeout that has passed came first, even if the event loop was too busy to fire it.
    if (this.isOverdue) this.timeOut();
    if (this.isDone) return;
    if (this.stage === Stage.Waiting) this.step('unwind', cancellation);
    else if (this.stage === Stage.Running) this.stop(Stage.Stopping, cancellation, kill);
    else if (kill) this.stop(this.stage, cancellation, kill);
  }

  protected override release(): void {
    this.clearDeadline();
    if (this.options.signal) unlinkSignal(this.options.signal, this);
    if (!this.turn) return;
    this.owner.runtime.lanes.leave(this.turn);
    this.turn = undefined;
  }

  private stop(stage: number, cancellation: CancelledError, kill: boolean): void {
    this.stage = stage;
    this.clearDeadline();
    // Children go first, so that their grace, if it is as long, ends before this task's.
    this.askToStop(cancellation, kill);
    if (this.stage !== stage) return;
    if (kill) this.giveUp();
    else this.setDeadline(this.grace, this.giveUp);
  }

  private faultAttempt(error: unknown): void {
    if (!this.deservesRetry(error)) {
      // `when` may have cancelled the task, which has then ended without its fault.
      if (this.isDone) this.owner.runtime.events.report(error, this);
      else this.step('fault', error);
      return;
    }
    const { runtime } = this.owner;
    const attempt = this.attempt++;
    const delay = backoffDelay(this.options.retry?.backoff, attempt, runtime.random);
    this.setDeadline(delay, this.enqueue);
    runtime.events.emit('retry', this, { error, attempt, delay });
  }

  private deservesRetry(error: unknown): boolean {
    const { retry } = this.options;
    if (!retry || this.attempt >= retry.attempts || this.cancelRequested) return false;
    try {
      return (!retry.when || retry.when(error, this.attempt)) && !this.isDone;
    } catch (thrown) {
      this.owner.runtime.events.report(thrown, this);
      return false;
    }
  }

  private timeoutError(options?: ErrorOptions): TimeoutError {
    return new TimeoutError(`"${this.name}" ran longer than its timeout of ${this.options.timeout} ms.`, options);
  }

  private isWithin(ancestor: object | undefined): boolean {
    if (!ancestor) return false;
    for (let task = this.owner.task; task; task = task.owner.task) if (task === ancestor) return true;
    return false;
  }

  private setDeadline(ms: number, action: (this: this) => void): void {
    this.clearDeadline();
    this.deadline = this.owner.runtime.clock.after(ms, () => {
      this.deadline = undefined;
      action.call(this);
    });
  }

  private clearDeadline(): void {
    if (!this.deadline) return;
    this.deadline.cancel();
    this.deadline = undefined;
  }
}
