import { isMap, isSet } from 'node:util/types';
import { codec } from '../../core/index.js';
import { addClass, type Class, type ClassOptions, registeredAncestor } from './classes.js';
import { decodeQuietly, encode } from './values.js';

export type { ClassOptions };

function partsOf(value: object): Iterable<unknown> {
  if (isMap(value)) return [...value.keys(), ...value.values()];
  if (isSet(value)) return value;
  if (ArrayBuffer.isView(value)) return [];
  // With `cause` and `errors`, which are hidden, and without getters, which may throw.
  if (codec.isError(value)) return Object.values(Object.getOwnPropertyDescriptors(value)).map((field) => field.value);
  return Object.values(value);
}

/** An instance of an unregistered subclass counts, so that it is refused and not flattened. */
function holdsInstance(root: object): boolean {
  const found = new Set([root]);
  for (const value of found) {
    if (registeredAncestor(value)) return true;
    for (const part of partsOf(value)) if (typeof part === 'object' && part !== null) found.add(part);
  }
  return false;
}

/**
 * Lets instances of a class be stored by workflows, and be sent to jobs and back, in a cluster too. Classes go by name, so
 * each process and thread that reads such a value must register the class. A subclass needs a registration of its own.
 */
export function registerClass<T extends object, Stored>(type: Class<T>, options: ClassOptions<T, Stored>): void {
  addClass(type, options);
  codec.installInstanceCodec({
    isNeededFor: holdsInstance,
    encode: (value, what) => encode(value, Infinity, what),
    decode: decodeQuietly,
  });
}
