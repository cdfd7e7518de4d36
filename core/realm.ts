// Each realm has built-in classes of its own, so `instanceof` and a comparison of prototypes fail for a value of another.
// Jest runs tests and this package in one realm, while Node's modules and `structuredClone` make their values in another.

import { isNativeError } from 'node:util/types';

const names = new WeakMap<object, string>();

function findName(prototype: object): string {
  const maker: unknown = Object.hasOwn(prototype, 'constructor') && prototype.constructor;
  if (typeof maker !== 'function' || maker.prototype !== prototype) return '';
  return /\{\s*\[native code\]\s*\}$/.test(Function.prototype.toString.call(maker)) ? maker.name : '';
}

/** The name of the engine's class that has exactly this prototype in some realm, or else `''`. */
export function builtInOf(prototype: object | null): string {
  if (prototype === null) return '';
  let name = names.get(prototype);
  if (name === undefined) names.set(prototype, (name = findName(prototype)));
  return name;
}

/** Whether it is a direct instance of `Array` or `Object`. */
export const isPlain = (value: object): boolean =>
  builtInOf(Object.getPrototypeOf(value)) === (Array.isArray(value) ? 'Array' : 'Object');

/** Whether the engine's class of that name is among the prototypes of the value. */
export function inherits(value: unknown, name: string): boolean {
  const prototype: object | null = typeof value === 'object' && value && Object.getPrototypeOf(value);
  return !!prototype && (builtInOf(prototype) === name || inherits(prototype, name));
}

export const isError = (value: unknown): value is Error => value instanceof Error || isNativeError(value);

export const isAggregateError = (value: unknown): value is AggregateError => inherits(value, 'AggregateError');
