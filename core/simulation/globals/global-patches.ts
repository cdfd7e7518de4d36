// Each of Node's timers, clocks and sources of randomness, and what stands in for it in a scenario.

import crypto from 'node:crypto';
import { syncBuiltinESMExports } from 'node:module';
import perfHooks from 'node:perf_hooks';
import nodeTimers from 'node:timers';
import timerPromises from 'node:timers/promises';
import { monotonic } from '../../time/real-time.js';
import { intercept, type Restore, replace } from '../patches.js';
import { outside, places } from '../place.js';
import type { Senses } from './senses.js';
import { immediate, interval, isUsable, type TimerOptions, timeout, timeoutSignal } from './timer-promises.js';
import { VirtualImmediate, VirtualTimeout, type VirtualTimers } from './timers.js';

type Callback = () => unknown;

/** A stand-in gives `undefined` for arguments that Node refuses, and Node's own function then says why. */
function timer(owner: object, key: string, standIn: (timers: VirtualTimers, args: unknown[]) => unknown): Restore {
  return intercept(owner, key, (original, self, args) => {
    const timers = places.getStore()?.timers;
    return (timers && standIn(timers, args)) ?? Reflect.apply(original, self, args);
  });
}

/** A virtual timer may be cleared from anywhere. */
function clearer(owner: object, key: string, kind: typeof VirtualTimeout | typeof VirtualImmediate): Restore {
  return intercept(owner, key, (original, self, args) => {
    const handle = args[0] instanceof kind ? args[0] : places.getStore()?.timers?.find(args[0]);
    return handle instanceof kind ? handle.clear() : Reflect.apply(original, self, args);
  });
}

function sense(owner: object | undefined, key: string, standIn: (senses: Senses, args: unknown[]) => unknown): Restore {
  return intercept(owner, key, (original, self, args) => {
    const senses = places.getStore()?.senses;
    return senses ? standIn(senses, args) : Reflect.apply(original, self, args);
  });
}

function callbackTimers(owner: object): Restore[] {
  const isCallback = (value: unknown): value is Callback => typeof value === 'function';
  return [
    ...['setTimeout', 'setInterval'].map((key) =>
      timer(owner, key, (timers, [run, ms, ...args]) => (isCallback(run) ? timers.set(key, run, ms, args) : undefined)),
    ),
    timer(owner, 'setImmediate', (timers, [run, ...args]) =>
      isCallback(run) ? timers.setImmediate(run, args) : undefined,
    ),
    clearer(owner, 'clearTimeout', VirtualTimeout),
    clearer(owner, 'clearInterval', VirtualTimeout),
    clearer(owner, 'clearImmediate', VirtualImmediate),
  ];
}

function promiseTimers(): Restore[] {
  const usable = <T>(options: unknown, use: (options: TimerOptions | undefined) => T): T | undefined =>
    isUsable(options) ? use(options as TimerOptions | undefined) : undefined;
  const { scheduler } = timerPromises;
  return [
    timer(timerPromises, 'setTimeout', (timers, [ms, value, given]) =>
      usable(given, (options) => timeout(timers, ms, value, options)),
    ),
    timer(timerPromises, 'setInterval', (timers, [ms, value, given]) =>
      usable(given, (options) => interval(timers, ms, value, options)),
    ),
    timer(timerPromises, 'setImmediate', (timers, [value, given]) =>
      usable(given, (options) => immediate(timers, value, options)),
    ),
    timer(scheduler, 'wait', (timers, [ms, given]) =>
      usable(given, (options) => timeout(timers, ms, undefined, options)),
    ),
    timer(scheduler, 'yield', (timers) => immediate(timers, undefined)),
    timer(AbortSignal, 'timeout', (timers, [ms]) =>
      typeof ms === 'number' && ms >>> 0 === ms ? timeoutSignal(timers, ms) : undefined,
    ),
  ];
}

/** `now` is replaced on the class itself, which reaches those who have kept the class. */
function date(): Restore[] {
  const virtual = new Proxy(Date, {
    construct(original, args, target) {
      const senses = args.length === 0 ? places.getStore()?.senses : undefined;
      return Reflect.construct(original, senses ? [senses.date()] : args, target);
    },
    apply(original) {
      const senses = places.getStore()?.senses;
      return senses ? String(new original(senses.date())) : original();
    },
  });
  return [
    sense(Date, 'now', (senses) => senses.date()),
    replace(Date.prototype, 'constructor', virtual),
    replace(globalThis, 'Date', virtual),
  ];
}

function monotonicClocks(): Restore[] {
  const nanoseconds = (senses: Senses): bigint => BigInt(Math.round(senses.uptime() * 1e6));
  return [
    replace(monotonic, 'clock', { now: monotonic.clock.now.bind(monotonic.clock) }),
    ...[...new Set([perfHooks.performance, performance])].map((owner) =>
      sense(owner, 'now', (senses) => senses.uptime()),
    ),
    sense(process.hrtime, 'bigint', nanoseconds),
    sense(process, 'hrtime', (senses, [since]) => {
      const [seconds = 0, rest = 0] = (since ?? []) as number[];
      const span = nanoseconds(senses) - BigInt(seconds) * 1_000_000_000n - BigInt(rest);
      return [Number(span / 1_000_000_000n), Number(span % 1_000_000_000n)];
    }),
  ];
}

/** A test runner's console reads the clock and sets timers, and those must be real. */
function logging(): Restore[] {
  const keys = ['log', 'info', 'debug', 'warn', 'error', 'trace', 'dir', 'table'];
  return keys.map((key) =>
    intercept(console, key, (original, self, args) => outside(() => Reflect.apply(original, self, args))),
  );
}

export function globalPatches(): Restore[] {
  const restores = [
    ...callbackTimers(globalThis),
    ...callbackTimers(nodeTimers),
    ...promiseTimers(),
    ...date(),
    ...monotonicClocks(),
    sense(Math, 'random', (senses) => senses.random()),
    sense(crypto, 'randomUUID', (senses) => senses.uuid()),
    sense(globalThis.crypto, 'randomUUID', (senses) => senses.uuid()),
    ...logging(),
  ];
  // Named imports follow only when told to. Patches are undone from the last, so the first goes last.
  syncBuiltinESMExports();
  return [syncBuiltinESMExports, ...restores];
}
