import { isProxy } from 'node:util/types';

/** Beyond this many values, the check costs more than JSON saves. */
const MOST_VALUES = 256;
const getterOf = (Object.prototype as { __lookupGetter__(this: object, key: PropertyKey): unknown }).__lookupGetter__;

let budget = 0;
const seen: object[] = [];

/** Whether a trip through JSON gives exactly what `structuredClone` would. Runs none of the value's code. */
export function isPlainJson(value: object): boolean {
  budget = MOST_VALUES;
  const plain = isPlainObject(value);
  while (seen.pop());
  return plain;
}

function isPlainObject(value: object): boolean {
  if (isProxy(value)) return false;
  const isArray = Array.isArray(value);
  if (Object.getPrototypeOf(value) !== (isArray ? Array.prototype : Object.prototype)) return false;
  if ('toJSON' in value || seen.includes(value) || (isArray && value.length > budget)) return false;
  seen.push(value);
  const keys = Object.keys(value);
  budget -= keys.length;
  if (budget < 0) return false;
  // Indices come first, so these two tests rule out both holes and named properties.
  if (isArray && (keys.length !== value.length || (keys.length > 0 && keys.at(-1) !== String(keys.length - 1)))) {
    return false;
  }
  for (const key of keys) {
    if (getterOf.call(value, key) || !isPlainValue((value as Record<string, unknown>)[key])) return false;
  }
  return true;
}

function isPlainValue(value: unknown): boolean {
  switch (typeof value) {
    case 'string':
      return value.length < 4096;
    case 'boolean':
      return true;
    case 'number':
      return Number.isFinite(value) && !Object.is(value, -0);
    case 'object':
      return value === null || isPlainObject(value);
    default:
      return false;
  }
}
