// The checks of arguments, imported as one: `check.time(ms, 'ms')`.

import { mustBe } from './show.js';

/** Throws a `TypeError` or `RangeError` that names the argument unless the value is acceptable. */
export type Check = (value: unknown, name: string) => void;

/** Makes a check of a value's type. */
export function that(expected: string, accepts: (value: unknown) => boolean): Check {
  return (value, name) => {
    if (!accepts(value)) throw new TypeError(mustBe(name, expected, value));
  };
}

/** Makes a check of a number's range. */
export function number(expected: string, accepts: (value: number) => boolean): Check {
  return (value, name) => {
    if (typeof value !== 'number') throw new TypeError(mustBe(name, expected, value));
    if (!accepts(value)) throw new RangeError(mustBe(name, expected, value));
  };
}

/** Makes a check for a whole number from `least` up. */
export function count(least: number): Check {
  return number(`a whole number, ${least} or more`, (n) => Number.isInteger(n) && n >= least);
}

/** The same for one that goes to a store, and so must be exact. */
export function safeCount(least: number): Check {
  return number(`a whole number, ${least} or more`, (n) => Number.isSafeInteger(n) && n >= least);
}

/** Makes a check for one of a few words. */
export function oneOf(...words: string[]): Check {
  const expected = words.map((word) => `'${word}'`).join(' or ');
  return that(expected, (value) => words.includes(value as string));
}

export const time = number('a time in milliseconds, 0 or more', (ms) => ms >= 0);
export const limit = number(
  'a whole number, 1 or more, or Infinity',
  (n) => n >= 1 && (Number.isInteger(n) || n === Infinity),
);
export const callable = that('a function', (value) => typeof value === 'function');
export const boolean = that('true or false', (value) => typeof value === 'boolean');
export const string = that('a string', (value) => typeof value === 'string');

/** Checks an optional options object. An option that is `undefined` counts as absent. */
export function options(given: unknown, checks: Record<string, Check>, name = 'options'): void {
  if (given === undefined) return;
  if (typeof given !== 'object' || given === null || Array.isArray(given)) {
    throw new TypeError(mustBe(name, 'an object', given));
  }
  for (const key in given) {
    const path = name === 'options' ? key : `${name}.${key}`;
    const check = Object.hasOwn(checks, key) ? checks[key] : undefined;
    if (!check) {
      throw new TypeError(`Unknown option "${path}". The options here are: ${Object.keys(checks).join(', ')}.`);
    }
    const value = (given as Record<string, unknown>)[key];
    if (value !== undefined) check(value, path);
  }
}
