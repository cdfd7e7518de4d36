// The functions of 'node:timers/promises', on virtual timers.

import { setImmediate as realImmediate } from 'node:timers/promises';
import type { VirtualTimers } from './timers.js';

export interface TimerOptions {
  readonly signal?: AbortSignal | undefined;
  readonly ref?: boolean | undefined;
}

// Given a signal that has been aborted, it sets no timer, and rejects with Node's own AbortError.
const original = realImmediate;
const aborted = (signal: AbortSignal | undefined): Promise<never> => original(undefined as never, { signal });

/** Whether Node would set a timer for these options. If not, it may itself say why. */
export function isUsable(options: unknown = {}): boolean {
  if (typeof options !== 'object' || options === null) return false;
  const { signal, ref = true } = options as TimerOptions;
  return typeof ref === 'boolean' && (signal === undefined || signal?.aborted === false);
}

function wait<T>(
  set: (callback: () => void) => { clear(): void; unref(): unknown },
  value: T,
  { signal, ref }: TimerOptions = {},
): Promise<T> {
  return new Promise((resolve) => {
    const abort = (): void => {
      timer.clear();
      resolve(aborted(signal));
    };
    const timer = set(() => {
      signal?.removeEventListener('abort', abort);
      resolve(value);
    });
    if (ref === false) timer.unref();
    signal?.addEventListener('abort', abort, { once: true });
  });
}

export function timeout<T>(timers: VirtualTimers, ms: unknown, value: T, options?: TimerOptions): Promise<T> {
  return wait((callback) => timers.set('setTimeout', callback, ms, []), value, options);
}

export function immediate<T>(timers: VirtualTimers, value: T, options?: TimerOptions): Promise<T> {
  return wait((callback) => timers.setImmediate(callback, []), value, options);
}

/** A tick that comes while the loop's body runs is kept for it. */
export async function* interval<T>(
  timers: VirtualTimers,
  ms: unknown,
  value: T,
  { signal, ref }: TimerOptions = {},
): AsyncGenerator<T> {
  let ticks = 0;
  let wake = (): void => {};
  const tick = (): void => {
    ticks++;
    wake();
  };
  const abort = (): void => {
    timer.clear();
    wake();
  };
  const timer = timers.set('setInterval', tick, ms, []);
  if (ref === false) timer.unref();
  signal?.addEventListener('abort', abort, { once: true });
  try {
    while (!signal?.aborted) {
      if (ticks === 0) await new Promise<void>((resolve) => (wake = resolve));
      for (; ticks > 0; ticks--) yield value;
    }
    await aborted(signal);
  } finally {
    timer.clear();
    signal?.removeEventListener('abort', abort);
  }
}

export function timeoutSignal(timers: VirtualTimers, ms: number): AbortSignal {
  const controller = new AbortController();
  const abort = (): void =>
    controller.abort(new DOMException('The operation was aborted due to timeout', 'TimeoutError'));
  timers.set('AbortSignal.timeout', abort, ms, []).unref();
  return controller.signal;
}
