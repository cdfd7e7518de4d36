import { isProxy } from 'node:util/types';
import { isPlain } from '../../realm.js';

/**
 * Copies the plain objects and arrays of a value, and shares the rest. It serves an input with buffers to transfer,
 * which cannot be cloned at the call without either copying or moving those.
 */
export function copyOutline(value: unknown, copies = new Map<object, object>()): unknown {
  if (typeof value !== 'object' || value === null || isProxy(value) || !isPlain(value)) return value;
  const isArray = Array.isArray(value);
  const known = copies.get(value);
  if (known) return known;
  // A spread makes even `__proto__` an own key, which the assignment below then finds.
  const copy = (isArray ? Object.assign(new Array(value.length), value) : { ...value }) as Record<string, unknown>;
  copies.set(value, copy);
  for (const key of Object.keys(copy)) copy[key] = copyOutline(copy[key], copies);
  return copy;
}
