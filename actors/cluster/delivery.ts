import { type Deadline, type JobDefinition, JobTask, type ScopeNode } from '../../core/index.js';
import { decode, encode, encodeThrown } from '../encoding/values.js';
import type { Note, Outcome, Terms } from './messages.js';

/** A job that ends within this many milliseconds sends no note of its start. */
const BRIEF = 10;
const NEVER_RETRIED = ['ERR_JOB_LOAD', 'ERR_NOT_CLONEABLE'];

/** One attempt of a remote task, on this node's threads. */
export class Delivery {
  readonly task: JobTask<unknown>;
  /** Whether its client has cancelled it. Any other cancel leaves the job to another node. */
  isUnwanted = false;
  private readonly most: number;
  private announcement: Deadline | undefined = undefined;
  private progress: Promise<void> | undefined = undefined;
  private refusal: unknown = undefined;

  constructor(
    scope: ScopeNode,
    readonly id: string,
    job: JobDefinition,
    order: { terms: string; input: string },
    private readonly send: (note: Note) => Promise<void>,
  ) {
    const { attempt, maxValueSize, traceparent, tracestate, options } = decode(order.terms) as Terms;
    const { name, priority, timeout, grace } = options;
    const input = decode(order.input);
    this.most = maxValueSize;
    this.task = new JobTask(scope, job, { name, priority, timeout, grace });
    this.task.attempt = attempt;
    this.task.on('state', (state) => {
      if (state === 'running') this.announcement = scope.runtime.clock.after(BRIEF, () => send([id, 'started']));
      else this.announcement?.cancel();
    });
    this.task.on('progress', (value) => this.report(value));
    const { telemetry } = scope.runtime;
    if (telemetry) telemetry.from({ traceparent, tracestate }, () => this.task.submitWith(input));
    else this.task.submitWith(input);
  }

  stop(kill: boolean): void {
    this.isUnwanted = true;
    if (kill) this.task.kill();
    else this.task.cancel();
  }

  /** Undefined if the job is left to another node. */
  async outcome(): Promise<Outcome | undefined> {
    const { task, most } = this;
    await task.wait();
    const { error } = task;
    await this.progress;
    if (this.refusal) return ['failed', encodeThrown(this.refusal, most)];
    if (task.state === 'cancelled') return this.isUnwanted ? ['cancelled'] : undefined;
    if (task.state === 'faulted') {
      return [NEVER_RETRIED.includes(Object(error).code) ? 'failed' : 'threw', encodeThrown(error, most)];
    }
    try {
      return ['returned', encode(task.result, most, `The result of "${task.name}"`)];
    } catch (refusal) {
      return ['failed', encodeThrown(refusal, most)];
    }
  }

  private report(value: unknown): void {
    try {
      this.progress = this.send([this.id, 'progress', encode(value, this.most, `The progress of "${this.task.name}"`)]);
    } catch (refusal) {
      this.refusal ??= refusal;
      this.task.cancel(refusal);
    }
  }
}
