import { EventEmitter } from 'node:events';
import { isGeneratorFunction } from 'node:util/types';
import * as check from '../../check.js';
import { scopeNode } from '../../task/base-scope.js';
import type { Scope } from '../../task/task.js';
import { SimulationProbe } from '../probe.js';
import type { Simulation } from '../simulation.js';

/** The options of `withLatency`. */
export interface LatencyOptions {
  /** Shown in traces and errors. Default: the name of the function, or of the object's class. */
  name?: string | undefined;
  /** The most virtual time that a request may take, and its reply too. Default: `longestJob`. */
  longest?: number | undefined;
  /** The most real time that a call with real I/O may take. Default: 4,000. */
  timeout?: number | undefined;
}

/** The methods that stand for no I/O. */
type Local = keyof EventEmitter | keyof EventTarget | keyof typeof Object.prototype | symbol;

type DelayedFunction<F> = F extends (...args: infer Args) => infer Result
  ? [Result] extends [PromiseLike<unknown> | AsyncGenerator | Generator]
    ? F
    : (...args: Args) => Promise<Awaited<Result>>
  : F;

type DelayedMembers<T> = { [K in keyof T]: K extends Local ? T[K] : DelayedFunction<T[K]> };

/** `T` itself if all its methods are async. Else those that are not return promises. */
export type Delayed<T> = T extends (...args: never[]) => unknown
  ? DelayedFunction<T>
  : T extends DelayedMembers<T>
    ? T
    : DelayedMembers<T>;

type Method = (...args: unknown[]) => unknown;

const CHECKS = {
  name: check.string,
  longest: check.time,
  timeout: check.number(
    'a time in milliseconds, from 1 to 2^31 - 1, or Infinity',
    (ms) => ms === Infinity || (ms >= 1 && ms < 2 ** 31),
  ),
};
const checkTarget = check.that('an object or a function', (value) => Object(value) === value);

function isLocal(target: object, key: string | symbol, method: Method): boolean {
  if (typeof key === 'symbol' || key in Object.prototype || isGeneratorFunction(method)) return true;
  const bases = [EventEmitter, EventTarget].filter((base) => target instanceof base);
  return bases.some(({ prototype }) => key in prototype);
}

function nameOf(target: object): string {
  const { name } = typeof target === 'function' ? target : (target.constructor ?? Object);
  return name && name !== 'Object' ? name : typeof target;
}

/**
 * Makes each call of a function, or of an object's methods, a request and a reply that take as long as the schedule
 * chooses. Real I/O is allowed inside such a call.
 */
export function withLatency<T extends object>(scope: Scope, target: T, options: LatencyOptions = {}): Delayed<T> {
  const { probe } = scopeNode(scope).runtime;
  checkTarget(target, 'target');
  check.options(options, CHECKS);
  if (!(probe instanceof SimulationProbe)) {
    throw new TypeError('withLatency needs the scope of a scenario. Call it inside explore or simulate.');
  }
  const simulation = probe.world as Simulation<unknown>;
  const { name = nameOf(target), longest = simulation.setting.longestJob, timeout = 4_000 } = options;
  const calls = simulation.openCalls();
  const call = (title: string, method: Method, self: unknown, args: unknown[]): Promise<unknown> =>
    calls.make(title, { longest, timeout }, () => Reflect.apply(method, self, args), args);

  const wrap = (key: string | symbol, method: Method): Method =>
    new Proxy(method, {
      apply(_method, _self, args) {
        if (!isLocal(target, key, method)) return call(`${name}.${String(key)}`, method, target, args);
        const result = Reflect.apply(method, target, args);
        return result === target ? wrapper : result;
      },
    });
  const wrapped = new Map<string | symbol, [method: unknown, wrapper: Method]>();

  // A blank stands in for the target, since a proxy must show a frozen target's methods as they are.
  const wrapper: object = new Proxy(typeof target === 'function' ? () => {} : {}, {
    apply: (_, self, args) => call(name, target as Method, self, args),
    get(_, key) {
      const value: unknown = Reflect.get(target, key);
      const isInherited = typeof target === 'function' && key in Function.prototype;
      if (typeof value !== 'function' || key === 'constructor' || isInherited) return value;
      if (wrapped.get(key)?.[0] !== value) wrapped.set(key, [value, wrap(key, value as Method)]);
      return wrapped.get(key)?.[1];
    },
    set: (_, key, value) => Reflect.set(target, key, value),
    has: (_, key) => key in target,
    deleteProperty: (_, key) => Reflect.deleteProperty(target, key),
    ownKeys: () => Reflect.ownKeys(target),
    getPrototypeOf: () => Reflect.getPrototypeOf(target),
    getOwnPropertyDescriptor(_, key) {
      const { enumerable } = Reflect.getOwnPropertyDescriptor(target, key) ?? {};
      if (enumerable === undefined) return undefined;
      return { value: Reflect.get(wrapper, key), enumerable, writable: true, configurable: true };
    },
  });
  return wrapper as Delayed<T>;
}
