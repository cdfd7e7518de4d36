import * as check from '../check.js';
import { NOWHERE, type QueueEntry } from '../ordered-queue.js';
import { type CancelledError, cancellationFor, QueueFullError } from '../task/errors.js';
import { Flag } from '../task/flags.js';
import type { DispatchOptions } from '../task/options.js';
import type { ScopeNode, TaskNode } from '../task/task-node.js';
import { discard, keep, keepOutline, type Packed } from '../threads/codec/codec.js';
import { isSealed, seal, unseal } from '../threads/codec/instances.js';
import type { JobDefinition } from '../threads/job.js';
import type { PooledJob, PoolWorker } from '../threads/pool-worker.js';
import { type Isolation, Report } from '../threads/thread.js';
import { Stage, Work } from './work.js';

export const THREAD_GRACE = 1_000;

/** The task of `scope.dispatch`. */
export class JobTask<T> extends Work<T, DispatchOptions> implements PooledJob, QueueEntry<PooledJob> {
  place = NOWHERE;
  ahead: PooledJob | undefined = undefined;
  behind: PooledJob | undefined = undefined;
  worker: PoolWorker | undefined = undefined;
  ticket = 0;
  input: Packed = undefined;

  static {
    // `await` and `Promise.all` look for `then` with no cache, one prototype at a time.
    Object.defineProperty(JobTask.prototype, 'then', {
      value: Work.prototype.then,
      writable: true,
      configurable: true,
    });
  }

  constructor(
    owner: ScopeNode,
    readonly job: JobDefinition,
    options: DispatchOptions,
  ) {
    super(owner, options);
  }

  get priority(): number {
    return this.options.priority ?? 0;
  }

  get name(): string {
    return this.options.name ?? this.job.name;
  }

  get grace(): number {
    return this.options.grace ?? THREAD_GRACE;
  }

  /** How many values the job may send ahead; 0 if it is not a stream. */
  get buffer(): number {
    return 0;
  }

  get isolation(): Isolation | undefined {
    return (this.options as { isolation?: Isolation }).isolation;
  }

  get keepsAlive(): boolean {
    return true;
  }

  get traceparent(): string | undefined {
    return this.owner.runtime.telemetry?.traceparentOf(this);
  }

  /** Takes the input, as it is now, and gets in line. */
  submitWith(input: unknown): this {
    if (!this.join()) return this;
    const { admission } = this.owner.runtime;
    if (!admission.enter()) {
      const advice = 'Await dispatcher.ready() before dispatching, or raise maxQueue.';
      this.refuse('fault', new QueueFullError(`"${this.name}" found ${admission.limit} jobs waiting. ${advice}`));
      return this;
    }
    this.flags |= Flag.Counted;
    try {
      const { transfer } = this.options;
      const sent = seal(input, 'input', this.name);
      this.input = transfer?.length ? keepOutline(sent, transfer, this.name) : keep(sent, 'input', this.name);
    } catch (error) {
      this.refuse('fault', error as Error);
      return this;
    }
    if (this.options.start !== 'manual') this.proceed();
    return this;
  }

  enqueue(): void {
    this.owner.runtime.pool.submit(this);
  }

  override obstacle(label: (task: TaskNode) => string): string {
    return super.obstacle(label) ?? (this.stage === Stage.Waiting ? 'waits for a free thread' : 'waits on its thread');
  }

  override waitSync(timeout: number): boolean {
    check.time(timeout, 'timeout');
    const { clock, pool } = this.owner.runtime;
    if ((this.isolation ?? pool.options.isolation) === 'process' && !this.isDone) {
      throw new TypeError(`waitSync blocks on shared memory, which isolation 'process' does not have. Use wait().`);
    }
    const end = clock.now() + timeout;
    // Nothing else runs while this blocks, so it does the event loop's work for jobs and deadlines.
    for (pool.pump(0); !this.isDone; pool.pump(Math.min(end, clock.next) - clock.now())) {
      while (!this.isDone && clock.fireNext());
      if (this.isDone || clock.now() >= end) break;
    }
    return this.isDone;
  }

  reported(report: Report, sent: unknown): void {
    let value: unknown;
    try {
      value = isSealed(sent) ? unseal(sent, this.name) : sent;
    } catch (error) {
      this.reported(report === Report.Progress ? Report.Garbled : Report.Failed, error);
      return;
    }
    switch (report) {
      case Report.Started:
        if (this.stage !== Stage.Waiting) break;
        this.leaveQueue();
        this.attemptBegan(value as number | undefined);
        break;
      case Report.Progress:
        this.reportProgress(value);
        break;
      case Report.Garbled:
        this.owner.runtime.events.report(value, this);
        break;
      case Report.Overran:
        if (this.stage === Stage.Running) this.stage = Stage.TimedOut;
        break;
      case Report.Failed:
        this.step('fault', value);
        break;
      case Report.Returned:
      case Report.Threw:
        this.attemptEnded(report === Report.Threw, value);
    }
  }

  abandoned(): void {
    this.owner.runtime.events.abandoned(this);
    this.attemptEnded(true, this.cancelRequested ? this.outcome : cancellationFor(undefined));
  }

  protected override withdraw(): void {
    if (this.stage === Stage.Waiting && !this.owner.runtime.pool.withdraw(this)) this.reported(Report.Started, 0);
  }

  protected override timeOut(): void {
    // The event loop may have been busy while the job ended in good time. Its thread knows.
    if (!this.worker?.thread.hasFinished(this)) super.timeOut();
  }

  protected override interrupt(cancellation: CancelledError, kill: boolean): void {
    // There is nothing left to stop, and the unread reports say whether the job ended in time.
    if (!this.worker?.thread.hasFinished(this)) super.interrupt(cancellation, kill);
  }

  protected askToStop(cancellation: CancelledError): void {
    this.worker?.thread.cancel(this, cancellation);
  }

  protected giveUp(): void {
    this.owner.runtime.pool.giveUp(this);
  }

  protected override release(): void {
    this.leaveQueue();
    discard(this.input);
    this.input = undefined;
    super.release();
  }

  private leaveQueue(): void {
    if (this.flags & Flag.Counted) this.owner.runtime.admission.leave();
    this.flags &= ~Flag.Counted;
  }
}
