import { inspect } from 'node:util';

const LONGEST_NAME = 200;

/** At most `limit` characters, with a mark where the rest was. */
export function clip(text: string, limit = LONGEST_NAME): string {
  return text.length > limit ? `${text.slice(0, limit).toWellFormed()}…` : text;
}

/** A bounded picture of any value. An error comes with its stack, its fields and its cause. */
export function textOf(value: unknown, limit = 8_000): string {
  try {
    return clip(inspect(value, { depth: 4, maxArrayLength: 25, maxStringLength: limit, breakLength: 60 }), limit);
  } catch {
    return '[a value that cannot be shown]';
  }
}
