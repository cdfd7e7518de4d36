import { cancellationFor } from '../task/errors.js';
import { Flag } from '../task/flags.js';
import type { ScopeNode } from '../task/task-node.js';
import { keep, type Packed } from '../threads/codec/codec.js';
import type { JobDefinition } from '../threads/job.js';
import { type Isolation, Report } from '../threads/thread.js';
import { JobTask } from './job-task.js';

/**
 * A job on a thread of its own that talks with its task. It is no child of its scope and takes no
 * place in the queue: whoever opens it answers for its fault, and must close it.
 */
export class Conversation extends JobTask<void> {
  readonly isHost = true;
  /** Whether the process must wait for it. */
  isBusy = true;
  /** What was said before the job first spoke, and so before it listened. */
  private early: Packed[] | undefined = [];

  constructor(
    owner: ScopeNode,
    job: JobDefinition,
    name: string,
    private readonly ownIsolation: Isolation,
    private readonly hear: (value: unknown) => void,
  ) {
    super(owner, job, { name, thread: 'dedicated' });
    this.flags |= Flag.Claimed;
  }

  override get isolation(): Isolation {
    return this.ownIsolation;
  }

  override get keepsAlive(): boolean {
    return this.isBusy;
  }

  get isListening(): boolean {
    return !this.early;
  }

  open(input: unknown): void {
    this.input = keep(input, 'input', this.name);
    this.proceed();
  }

  say(packed: Packed): void {
    this.isBusy = true;
    if (this.early) this.early.push(packed);
    else this.worker?.thread.send(this, packed);
  }

  /**
   * Terminates the thread. All that it said before it could see `cancelRequested` is still heard. One that `isIdle`
   * first closes what it has opened.
   */
  close(isIdle = false): void {
    const { worker } = this;
    const { pool } = this.owner.runtime;
    if (worker) {
      worker.thread.cancel(this, cancellationFor('its thread is being stopped.'));
      if (isIdle) pool.retire(worker);
      else pool.terminate(worker, this.name);
      worker.drop(this);
    }
    this.step('start');
    this.step('complete');
  }

  override reported(report: Report, value: unknown): void {
    if (report !== Report.Message) {
      super.reported(report, value);
      return;
    }
    const { early } = this;
    this.early = undefined;
    if (early) for (const packed of early) this.say(packed);
    this.hear(value);
  }
}
