// structuredClone turns an instance of a class into a plain object, and says nothing. This looks for one in a value
// that is about to be cloned. It runs none of the value's code, and gives up early, so it costs little beside the clone.

import { isCryptoKey, isKeyObject, isMap, isProxy, isSet } from 'node:util/types';
import { isAggregateError, isError } from '../../realm.js';
import { warnOnce } from '../../warning.js';

const MOST_OBJECTS = 64;
/** How many entries of each object are looked at. */
const MOST_ENTRIES = 32;

/** The warning for each prototype that has been seen, or `''` if it needs none. */
const warnings = new WeakMap<object, string>();

/** Says what to warn of, in place of a lost class, for the instances of a class of our own. */
export function explainLoss(prototype: object, warning: string): void {
  warnings.set(prototype, warning);
}

/** Whether the engine or Node clones the instances of this class itself. */
function isCloned(prototype: object): boolean {
  const source = Function.prototype.toString.call(prototype.constructor);
  if (source.endsWith('{ [native code] }') || prototype === Buffer.prototype) return true;
  for (let holder = prototype; holder; holder = Object.getPrototypeOf(holder)) {
    if (Object.getOwnPropertySymbols(holder).some((key) => key.description?.startsWith('messaging_'))) return true;
  }
  return false;
}

function hasMethods(prototype: object): boolean {
  const above = Object.getPrototypeOf(prototype);
  return !!above && (Reflect.ownKeys(prototype).some((key) => key !== 'constructor') || hasMethods(above));
}

function warningFor(prototype: object): string {
  const maker = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  if (typeof maker !== 'function' || isCloned(prototype) || !hasMethods(prototype)) return '';
  return (
    `An instance of ${maker.name || 'a class'} crosses between threads without its class, methods and private fields. ` +
    'Send plain data, and make the instance from it on the other side.'
  );
}

function judge(value: object, prototype: object): void {
  if (isError(value)) {
    // The engine keeps its own classes of error, but no properties besides the message, the stack and the cause.
    if (Object.keys(value).length === 0 && isCloned(prototype) && !isAggregateError(value)) return;
    warnOnce(
      'An error inside another value crosses between threads without its class and properties, such as "code". ' +
        'Throw it or send it by itself, or copy what you need of it into plain data.',
    );
    return;
  }
  if (!warnings.has(prototype))
    warnings.set(prototype, isKeyObject(value) || isCryptoKey(value) ? '' : warningFor(prototype));
  const warning = warnings.get(prototype);
  if (warning) warnOnce(warning);
}

function addEntries(value: object, found: object[]): void {
  let left = MOST_ENTRIES;
  const add = (item: unknown): boolean => {
    if (typeof item === 'object' && item !== null) found.push(item);
    return --left > 0 && found.length < MOST_OBJECTS;
  };
  const addOwn = (key: PropertyKey): boolean => add(Object.getOwnPropertyDescriptor(value, key)?.value);
  if (Array.isArray(value)) for (let index = 0; index < value.length && addOwn(index); index++);
  else if (isMap(value) || isSet(value)) {
    const items = isMap(value) ? Map.prototype.values.call(value) : Set.prototype.values.call(value);
    for (const item of items) if (!add(item)) break;
  } else if (!ArrayBuffer.isView(value)) Object.keys(value).every(addOwn);
}

/** Warns if the first levels of `root` hold an instance that would arrive without its class, unless it `isCarried`. */
export function warnOfLostClass(root: object, isCarried?: (value: object) => boolean): void {
  const found = [root];
  for (const value of found) {
    if (isProxy(value) || isCarried?.(value)) continue;
    const prototype = Object.getPrototypeOf(value);
    if (prototype && prototype !== Object.prototype && prototype !== Array.prototype) judge(value, prototype);
    if (found.length < MOST_OBJECTS) addEntries(value, found);
  }
}
