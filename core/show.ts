import { inspect } from 'node:util';

/** A short, one-line picture of any value, for a message. */
export function show(value: unknown): string {
  return inspect(value, { depth: 0, breakLength: Infinity, maxArrayLength: 4, maxStringLength: 60 });
}

/** The sentence that every argument error uses. */
export function mustBe(name: string, expected: string, value: unknown): string {
  return `"${name}" must be ${expected}, but is ${show(value)}.`;
}
