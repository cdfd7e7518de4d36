import { isAnyArrayBuffer, isBoxedPrimitive, isTypedArray } from 'node:util/types';

function fieldsOf(value: object): [string, unknown][] {
  if (!(value instanceof Error)) return Object.entries(value);
  const keys = new Set(['name', 'message', ...Object.getOwnPropertyNames(value)]);
  return [...keys].map((key) => [key, Reflect.get(value, key)]);
}

function bytesOf(value: object): Buffer | undefined {
  if (isAnyArrayBuffer(value)) return Buffer.from(value);
  if (!(value instanceof Uint8Array || value instanceof DataView)) return undefined;
  return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
}

/** The nearest thing to a stored value that JSON can hold. */
export function toJson(value: unknown, ancestors = new Set<object>()): unknown {
  if (value === undefined || value === null) return null;
  if (typeof value === 'bigint' || (typeof value === 'number' && !Number.isFinite(value))) return String(value);
  if (typeof value !== 'object') return value;
  if (isBoxedPrimitive(value)) return toJson(value.valueOf());
  if (value instanceof Date) return value.toJSON();
  if (value instanceof RegExp || value instanceof URL || value instanceof URLSearchParams) return String(value);
  const bytes = bytesOf(value);
  if (bytes) return bytes.toString('base64');
  if (ancestors.has(value)) return '[Circular]';
  ancestors.add(value);
  const isList = Array.isArray(value) || value instanceof Map || value instanceof Set || isTypedArray(value);
  const json = isList
    ? Array.from(value as Iterable<unknown>, (item) => toJson(item, ancestors))
    : Object.fromEntries(fieldsOf(value).map(([key, field]) => [key, toJson(field, ancestors)]));
  ancestors.delete(value);
  return json;
}
