import { isMap, isProxy, isSet } from 'node:util/types';

export const getterOf = (Object.prototype as { __lookupGetter__(this: object, key: PropertyKey): unknown })
  .__lookupGetter__;
const tagOf = Object.prototype.toString;

/** Whether structuredClone copies it key by key: an array, a plain object, or an instance of an ordinary class. */
export function isKeyed(value: object): boolean {
  if (isProxy(value)) return false;
  return (
    Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype || tagOf.call(value) === '[object Object]'
  );
}

/** Every object of a value that a clone would reach, but for those behind an object's getters, which it does not call. */
export function objectsOf(root: object): Set<object> {
  const found = new Set([root]);
  const add = (item: unknown): unknown => typeof item === 'object' && item !== null && found.add(item);
  for (const value of found) {
    if (ArrayBuffer.isView(value)) continue;
    if (isKeyed(value)) {
      if (Array.isArray(value)) for (const item of Object.values(value)) add(item);
      else for (const key of Object.keys(value)) if (!getterOf.call(value, key)) add(Reflect.get(value, key));
    } else if (isMap(value)) for (const entry of Map.prototype.entries.call(value)) entry.forEach(add);
    else if (isSet(value)) for (const item of Set.prototype.values.call(value)) add(item);
  }
  return found;
}
