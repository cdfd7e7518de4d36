import { inspect } from 'node:util';

/** Throws a `TypeError` or `RangeError` that names the argument unless the value is acceptable. */
export type Check = (value: unknown, name: string) => void;

/** A short, one-line picture of any value, for a message. */
export function show(value: unknown): string {
  return inspect(value, { depth: 0, breakLength: Infinity, maxArrayLength: 4, maxStringLength: 60 });
}

/** The sentence that every argument error uses. */
export function mustBe(name: string, expected: string, value: unknown): string {
  return `"${name}" must be ${expected}, but is ${show(value)}.`;
}

/** Makes a check of a value's type. */
export function checkThat(expected: string, accepts: (value: unknown) => boolean): Check {
  return (value, name) => {
    if (!accepts(value)) throw new TypeError(mustBe(name, expected, value));
  };
}

/** Makes a check of a number's range. */
export function checkNumber(expected: string, accepts: (value: number) => boolean): Check {
  return (value, name) => {
    if (typeof value !== 'number') throw new TypeError(mustBe(name, expected, value));
    if (!accepts(value)) throw new RangeError(mustBe(name, expected, value));
  };
}

/** Makes a check for a whole number from `least` up. */
export function checkCount(least: number): Check {
  return checkNumber(`a whole number, ${least} or more`, (n) => Number.isInteger(n) && n >= least);
}

/** Makes a check for one of a few words. */
export function checkOneOf(...words: string[]): Check {
  const expected = words.map((word) => `'${word}'`).join(' or ');
  return checkThat(expected, (value) => words.includes(value as string));
}

export const checkTime = checkNumber('a time in milliseconds, 0 or more', (ms) => ms >= 0);
export const checkLimit = checkNumber(
  'a whole number, 1 or more, or Infinity',
  (n) => n >= 1 && (Number.isInteger(n) || n === Infinity),
);
export const checkFunction = checkThat('a function', (value) => typeof value === 'function');
export const checkBoolean = checkThat('true or false', (value) => typeof value === 'boolean');
export const checkString = checkThat('a string', (value) => typeof value === 'string');

/** Checks an optional options object. An option that is `undefined` counts as absent. */
export function checkOptions(options: unknown, checks: Record<string, Check>, name = 'options'): void {
  if (options === undefined) return;
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw new TypeError(mustBe(name, 'an object', options));
  }
  for (const key in options) {
    const path = name === 'options' ? key : `${name}.${key}`;
    const check = Object.hasOwn(checks, key) ? checks[key] : undefined;
    if (!check) {
      throw new TypeError(`Unknown option "${path}". The options here are: ${Object.keys(checks).join(', ')}.`);
    }
    const value = (options as Record<string, unknown>)[key];
    if (value !== undefined) check(value, path);
  }
}
