import {
  backoffDelay,
  type DispatchOptions,
  type FinalState,
  Flag,
  type JobDefinition,
  JobTask,
  type RetryOptions,
  scopeNode,
  type TaskContext,
  type TaskNode,
  type Work,
} from '../../../core/index.js';
import { encode, encodeThrown } from '../../encoding/values.js';
import type { Claim } from './claim.js';

/** The context of one attempt of a step. `attempt` counts across restarts. */
export interface StepContext extends TaskContext {
  /** The same for every attempt of this step, after a crash too, and for no other step. */
  readonly idempotencyKey: string;
}

/** A step's code: for this event loop, or for a thread. */
export type StepWork = ((ctx: StepContext) => unknown) | { readonly job: JobDefinition; readonly input: unknown };

/** How one attempt ended, ready to be recorded. */
export interface StepEnd {
  readonly state: FinalState | 'retrying';
  readonly value: string;
  /** The pause before the next attempt. */
  readonly delay?: number;
}

/** Errors of usage, which another attempt would only repeat. */
export const nonRetryable = new WeakSet<object>();
const NON_RETRYABLE_CODES = new Set(['ERR_JOB_LOAD', 'ERR_NOT_CLONEABLE']);

/** Starts one attempt, as a task of the run's. Its fault is the caller's to record. */
export function startAttempt(
  claim: Claim,
  work: StepWork,
  { name, timeout, grace, priority, thread }: DispatchOptions,
  attempt: number,
  idempotencyKey: string,
): Work<unknown> {
  const { ctx: scope, run } = claim;
  const identity = { attempt, idempotencyKey };
  const start = (): Work<unknown> =>
    typeof work === 'function'
      ? (scope.run((ctx) => work(Object.assign(ctx, identity)), { name, timeout, grace }) as Work<unknown>)
      : Object.assign(
          new JobTask(scopeNode(scope), work.job, { name, timeout, grace, priority, thread }),
          identity,
        ).submitWith(work.input);
  const { telemetry } = scopeNode(scope).runtime;
  const task =
    telemetry?.from({ traceparent: run.trace, step: { workflow: run.workflow, run: run.id, attempt } }, start) ??
    start();
  task.mark(Flag.Observed);
  claim.track(task);
  claim.host.narration?.attempts(run.id, task, attempt);
  return task;
}

function deservesRetry(retry: RetryOptions, error: unknown, attempt: number, task: TaskNode): boolean {
  const { code } = Object(error);
  if (attempt >= retry.attempts || nonRetryable.has(error as object) || NON_RETRYABLE_CODES.has(code)) return false;
  try {
    return !retry.when || retry.when(error, attempt);
  } catch (thrown) {
    task.owner.runtime.events.report(thrown, task);
    return false;
  }
}

/** Judges an attempt that has ended. With no `retry`, it was the last. */
export function judge(task: TaskNode, retry: RetryOptions | undefined, attempt: number, maxSize: number): StepEnd {
  const { state, outcome, name, owner } = task;
  if (state === 'completed') {
    try {
      return { state, value: encode(outcome, maxSize, `The result of step "${name}"`) };
    } catch (error) {
      return { state: 'faulted', value: encodeThrown(error, maxSize) };
    }
  }
  const value = encodeThrown(outcome, maxSize);
  if (!retry || !deservesRetry(retry, outcome, attempt, task)) return { state: state as FinalState, value };
  return { state: 'retrying', value, delay: backoffDelay(retry.backoff, attempt, owner.runtime.random) };
}
