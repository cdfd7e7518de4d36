import type { Check } from '../check.js';
import * as check from '../check.js';
import { mustBe } from '../show.js';
import { type Backoff, checkBackoff } from './backoff.js';
import type { FinalState } from './machine.js';

/** When and how often a faulted body runs again. */
export interface RetryOptions {
  /** How many times the body may run in all, the first included. */
  attempts: number;
  /** The pause before each retry. Default: from 100 ms, doubling up to 30 s, with jitter. */
  backoff?: Backoff | undefined;
  /** Whether the fault of that attempt deserves another. Default: always. */
  when?: ((error: unknown, attempt: number) => boolean) | undefined;
}

/** The options of `run`. Times are milliseconds, and `Infinity` means never. */
export interface TaskOptions {
  /** Shown in errors and traces. Default: the name of the job or body. */
  name?: string | undefined;
  /** Cancels the task when aborted. */
  signal?: AbortSignal | undefined;
  /** The longest that one attempt may run; time in the queue does not count. Default: no limit. */
  timeout?: number | undefined;
  /** How long a body has to stop before it is given up. Default: 1,000 on a thread, else 5,000. */
  grace?: number | undefined;
  /** Default: one attempt. */
  retry?: RetryOptions | undefined;
  /** Tasks of one dispatcher with the same lane run one at a time, in call order. */
  lane?: string | number | symbol | undefined;
  /** With `'manual'`, the task waits for `start()`. Default: `'auto'`. */
  start?: 'auto' | 'manual' | undefined;
  /** Not cancelled with its parent. Default: false. */
  shield?: boolean | undefined;
  /** Cancelled, not awaited, when its parent's other work ends. Default: false. */
  daemon?: boolean | undefined;
}

/** The options of `dispatch`. */
export interface DispatchOptions extends TaskOptions {
  /** Higher starts first. Default: 0. */
  priority?: number | undefined;
  /** Buffers and ports in the input to move instead of copying. They move when a thread is free. */
  transfer?: readonly object[] | undefined;
  /** Runs the job on a thread of its own, outside the pool. */
  thread?: 'dedicated' | undefined;
}

/** The options of `stream`. */
export interface StreamOptions extends Omit<DispatchOptions, 'retry' | 'start'> {
  /** How many values the job may be ahead of the loop. Default: 16. */
  buffer?: number | undefined;
}

/** The options of `continueWith`. */
export interface ContinuationOptions extends Omit<TaskOptions, 'start'> {
  /** The states after which the body runs; after any other it is cancelled. Default: all three. */
  on?: FinalState | readonly FinalState[] | undefined;
}

export const checkRetry: Check = (value, name) => {
  check.options(value, { attempts: check.limit, backoff: checkBackoff, when: check.callable }, name);
  check.limit((value as RetryOptions).attempts, `${name}.attempts`);
};

export const checkSignal = check.that('an AbortSignal', (value) => {
  const signal = value as AbortSignal | null;
  return typeof signal?.aborted === 'boolean' && typeof signal.addEventListener === 'function';
});

export const checkTransfer: Check = (value, name) => {
  if (!Array.isArray(value)) throw new TypeError(mustBe(name, 'an array of ArrayBuffers or ports', value));
  for (const [index, item] of value.entries()) {
    if (typeof item !== 'object' || item === null || ArrayBuffer.isView(item)) {
      throw new TypeError(mustBe(`${name}[${index}]`, "an ArrayBuffer (a view's .buffer) or a port", item));
    }
  }
};

const checkFinalState = check.oneOf('completed', 'faulted', 'cancelled');

const COMMON = {
  name: check.string,
  signal: checkSignal,
  timeout: check.time,
  grace: check.time,
  lane: check.that('a string, number or symbol', (value) => ['string', 'number', 'symbol'].includes(typeof value)),
  shield: check.boolean,
  daemon: check.boolean,
};

const PLACEMENT = {
  priority: check.number('a number', (n) => !Number.isNaN(n)),
  transfer: checkTransfer,
  thread: check.oneOf('dedicated'),
};

export const RUN_CHECKS = { ...COMMON, retry: checkRetry, start: check.oneOf('auto', 'manual') };
export const DISPATCH_CHECKS = { ...RUN_CHECKS, ...PLACEMENT };
export const STREAM_CHECKS = { ...COMMON, ...PLACEMENT, buffer: check.count(1) };
export const CONTINUATION_CHECKS: Record<string, Check> = {
  ...COMMON,
  retry: checkRetry,
  on(value, name) {
    for (const state of [value].flat()) checkFinalState(state, name);
  },
};

const NO_OPTIONS = Object.freeze({});

/** Checks the options and copies them, so that the caller may reuse the object. */
export function readOptions<O extends object>(options: O | undefined, checks: Record<string, Check>): O {
  if (options === undefined) return NO_OPTIONS as O;
  check.options(options, checks);
  const copy: O & DispatchOptions & ContinuationOptions = { ...options };
  const { retry, transfer, on } = copy;
  if (retry)
    copy.retry = { ...retry, backoff: typeof retry.backoff === 'object' ? { ...retry.backoff } : retry.backoff };
  if (transfer) copy.transfer = [...transfer];
  if (typeof on === 'object') copy.on = [...on];
  return copy;
}
