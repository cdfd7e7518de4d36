import {
  type CancelledError,
  cancellationFor,
  type DispatchOptions,
  type ScopeNode,
  Stage,
  THREAD_GRACE,
  Work,
} from '../../core/index.js';
import { decode, encode } from '../encoding/values.js';
import { JobLostError } from './errors.js';
import { type Note, POLL, type Terms } from './messages.js';

/** Beyond its grace, the time for a cancel to reach the node and for the answer to come back, if both are polled. */
const ROUND_TRIP = 3 * POLL;

/** What a remote task needs of its client. */
export interface Courier {
  readonly maxValueSize: number;
  send(task: RemoteTask): void;
  /** Passes a cancel to the node. The task still hears the answer. */
  stop(task: RemoteTask, kill: boolean): void;
  ended(task: RemoteTask): void;
}

/** The task of `cluster.dispatch`. Retries are made here; the node applies the timeout and the grace. */
export class RemoteTask<T = unknown> extends Work<T, DispatchOptions> {
  /** The BullMQ job of the attempt in progress. */
  ticket: string | undefined = undefined;
  input = '';
  private readonly timeout: number | undefined;

  constructor(
    owner: ScopeNode,
    private readonly courier: Courier,
    readonly job: string,
    { timeout, ...options }: DispatchOptions,
  ) {
    super(owner, options);
    this.timeout = timeout;
  }

  get name(): string {
    return this.options.name ?? this.job;
  }

  get grace(): number {
    return (this.options.grace ?? THREAD_GRACE) + ROUND_TRIP;
  }

  get terms(): Terms {
    const { name, priority, grace } = this.options;
    const options = { name, priority, grace, timeout: this.timeout };
    const { telemetry } = this.owner.runtime;
    const trace = { traceparent: telemetry?.traceparentOf(this), tracestate: telemetry?.tracestateOf(this) };
    return { attempt: this.attempt, maxValueSize: this.courier.maxValueSize, ...trace, options };
  }

  /** Takes the input, as it is now, and gets in line. */
  submitWith(input: unknown): void {
    if (!this.join()) return;
    try {
      this.input = encode(input, this.courier.maxValueSize, `The input of "${this.name}"`);
    } catch (error) {
      this.refuse('fault', error as Error);
      return;
    }
    this.proceed();
  }

  enqueue(): void {
    this.courier.send(this);
  }

  /** Any note says that the job has started, since a short one sends only its outcome. */
  heard([, kind, text]: Note): void {
    if (this.stage === Stage.Waiting) this.attemptBegan();
    if (this.isDone || kind === 'started') return;
    let value: unknown;
    try {
      value = kind === 'cancelled' ? this.cancellation : decode(text);
    } catch (error) {
      this.step('fault', error);
      return;
    }
    if (kind === 'progress') this.reportProgress(value);
    else if (kind === 'failed') this.step('fault', value);
    else this.attemptEnded(kind !== 'returned', value);
  }

  lost(reason: string): void {
    if (this.stage === Stage.Waiting) this.attemptBegan();
    if (this.isDone) return;
    const error = this.cancelRequested ? this.outcome : new JobLostError(`"${this.name}" is lost: ${reason}`);
    this.attemptEnded(true, error);
  }

  protected askToStop(_cancellation: CancelledError, kill: boolean): void {
    this.courier.stop(this, kill);
  }

  protected giveUp(): void {
    this.owner.runtime.events.abandoned(this);
    this.attemptEnded(true, this.cancellation);
  }

  protected override release(): void {
    super.release();
    this.input = '';
    this.courier.ended(this);
  }

  private get cancellation(): unknown {
    return this.cancelRequested ? this.outcome : cancellationFor(undefined);
  }
}
