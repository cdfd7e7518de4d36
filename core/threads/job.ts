import { isGeneratorFunction } from 'node:util/types';
import * as check from '../check.js';
import { moduleUrl } from '../loading/module-url.js';
import { mustBe } from '../show.js';
import type { BodyContext } from '../task/body-context.js';

/** What a job's body can do on its thread. It cannot dispatch. */
export interface JobContext extends BodyContext {
  /** Aborted on a cancel or a timeout. A loop that never awaits reads `cancelRequested` instead. */
  readonly signal: AbortSignal;
  /** Set when the job is a workflow's step: the same for each of its attempts, and for no other step. */
  readonly idempotencyKey: string | undefined;
  /** The W3C `traceparent` of the job's span, while telemetry is on. */
  readonly traceparent: string | undefined;
  /** Resolves after `ms` milliseconds, or rejects with the cancellation. */
  sleep(ms: number): Promise<void>;
  /** Returns `value`, and has `buffers` moved instead of copied when it is returned, yielded or reported. */
  transfer<T>(value: T, buffers: readonly object[]): T;
}

declare const signature: unique symbol;

/** A function that a thread can find by module and name. */
export interface Job<I, O, Context = JobContext> {
  /** The module that exports it. */
  readonly url: string;
  readonly name: string;
  /** Exists for the type checker only. */
  readonly [signature]: (input: I, ctx: Context) => O;
}

type Body = (input: unknown, ctx: JobContext) => unknown;

/** A job as the inside sees it. */
export interface JobDefinition {
  readonly url: string;
  readonly name: string;
  /** A job of `fromModule` has none, and so is not known to be a generator, until a thread has loaded it. */
  readonly body: Body | undefined;
  readonly isGenerator: boolean;
}

/** A job as a thread has it. */
export interface LoadedJob extends JobDefinition {
  readonly body: Body;
}

// A thread may load another copy of this package, so jobs are known by a mark and not by a class.
const JOB = Symbol.for('callboard.job');

export function isJob(value: unknown): value is JobDefinition {
  return typeof value === 'object' && value !== null && JOB in value;
}

/** The definition behind a job that a user passed. */
export function readJob(job: unknown, name = 'job'): JobDefinition {
  if (isJob(job)) return job;
  const expected =
    'made by defineJob(import.meta.url, name, body) or fromModule(url, name), so that a thread can find it';
  throw new TypeError(mustBe(name, expected, job));
}

export function createJob(url: string, name: string, body?: Body, isGenerator = false): JobDefinition {
  return Object.freeze({ url, name, body, isGenerator, [JOB]: true });
}

/** Describes a job. The module at `url` (`import.meta.url` or `__filename`) must export the result. */
export function defineJob<I = undefined, O = unknown, Context extends JobContext = JobContext>(
  url: string | URL,
  name: string,
  body: (input: I, ctx: Context) => O,
): Job<I, Awaited<O>, Context> {
  const href = moduleUrl(url, defineJob);
  check.string(name, 'name');
  check.callable(body, 'body');
  return createJob(href, name, body as Body, isGeneratorFunction(body)) as unknown as Job<I, Awaited<O>, Context>;
}
