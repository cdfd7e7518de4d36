// Small, plain data is by far the most common, and structuredClone is slow for it. Such a value is
// copied into one flat list instead: a primitive stands for itself, an object is its `Shape` followed
// by its values, and an array is `ARRAY`, its length and its items.

import { isProxy } from 'node:util/types';
import { getterOf } from './walk.js';

/** The keys that some objects share. A pipe sends them once, and from then on only the slot. */
export class Shape {
  constructor(
    readonly keys: readonly string[],
    readonly slot: number,
  ) {}
}

export const ARRAY = new Shape([], -1);
export type Flat = (Shape | string | number | boolean | null | undefined)[];

export const SHAPE_SLOTS = 256;
/** Beyond these, structuredClone is the faster. */
const MOST_VALUES = 256;
const LONGEST_STRING = 4096;
const { hasOwnProperty: isOwn } = Object.prototype;

/** Recent shapes, by their last key. */
const shapes = new Map<string | undefined, Shape[]>();
let nextSlot = 0;
let lastShape: Shape | undefined;

// A copy runs none of the value's code, so only one is under way at a time, and all share these lists. Each is used up
// to its count, and never shortened, which would give its memory away.
const tokens: Flat = [];
let tokenCount = 0;
/** The keys of the objects that are being copied, the outermost first. */
const keys: string[] = [];
let keyCount = 0;
const seen: (object | undefined)[] = [];
let seenCount = 0;

function hasKeysFrom(shape: Shape, first: number): boolean {
  if (shape.keys.length !== keyCount - first) return false;
  for (let index = first; index < keyCount; index++) if (shape.keys[index - first] !== keys[index]) return false;
  return true;
}

/** The shape of the `keys` from that one on. */
function shapeFrom(first: number): Shape | undefined {
  if (lastShape && hasKeysFrom(lastShape, first)) return lastShape;
  const last = keyCount > first ? keys[keyCount - 1] : undefined;
  for (const shape of shapes.get(last) ?? []) if (hasKeysFrom(shape, first)) return shape;
  const own = keys.slice(first, keyCount);
  // Assigning such a key, as the other side does, need not make an own property.
  if (own.some((key) => key in Object.prototype || key.length > LONGEST_STRING)) return undefined;
  if (nextSlot === 0) shapes.clear();
  const shape = new Shape(own, nextSlot);
  nextSlot = (nextSlot + 1) % SHAPE_SLOTS;
  shapes.set(last, [shape, ...(shapes.get(last) ?? [])]);
  return shape;
}

function addArray(array: unknown[]): boolean {
  const { length } = array;
  if (Object.getPrototypeOf(array) !== Array.prototype || tokenCount + length > MOST_VALUES) return false;
  const names = Object.keys(array);
  // Indices come first, so these two tests rule out both holes and named properties.
  if (names.length !== length || (length > 0 && names.at(-1) !== String(length - 1))) return false;
  tokens[tokenCount++] = ARRAY;
  tokens[tokenCount++] = length;
  for (let index = 0; index < length; index++) if (getterOf.call(array, index) || !add(array[index])) return false;
  return true;
}

function addRecord(record: Record<string, unknown>): boolean {
  if (Object.getPrototypeOf(record) !== Object.prototype) return false;
  const shapeAt = tokenCount;
  const firstKey = keyCount;
  tokens[tokenCount++] = undefined;
  // V8 compiles this form to loads at known offsets, with no list of keys to make.
  for (const key in record) {
    if (!isOwn.call(record, key)) continue;
    if (tokenCount > MOST_VALUES || getterOf.call(record, key) || !add(record[key])) return false;
    keys[keyCount++] = key;
  }
  lastShape = shapeFrom(firstKey);
  tokens[shapeAt] = lastShape;
  keyCount = firstKey;
  return lastShape !== undefined;
}

function addObject(value: object): boolean {
  if (isProxy(value)) return false;
  for (let index = 0; index < seenCount; index++) if (seen[index] === value) return false;
  seen[seenCount++] = value;
  return Array.isArray(value) ? addArray(value) : addRecord(value as Record<string, unknown>);
}

function add(value: unknown): boolean {
  if (typeof value === 'object' && value !== null) return addObject(value);
  if (typeof value === 'string' ? value.length > LONGEST_STRING : !isSimple(value)) return false;
  tokens[tokenCount++] = value as Flat[number];
  return true;
}

const isSimple = (value: unknown): boolean =>
  typeof value === 'number' || typeof value === 'boolean' || value === undefined || value === null;

/** Lets go of all that the last copy has touched. */
function clear(): void {
  while (tokenCount > 0) tokens[--tokenCount] = undefined;
  while (seenCount > 0) seen[--seenCount] = undefined;
  keyCount = 0;
}

/** A flat copy, if `unflatten` would give exactly what `structuredClone` does. It runs none of the value's code. */
export function flatten(value: object): Flat | undefined {
  try {
    return addObject(value) ? tokens.slice(0, tokenCount) : undefined;
  } finally {
    clear();
  }
}

/** The same for an array of our own, which needs no checking itself. */
export function flattenList(list: readonly unknown[]): Flat | undefined {
  if (list.length > MOST_VALUES) return undefined;
  try {
    tokens[tokenCount++] = ARRAY;
    tokens[tokenCount++] = list.length;
    for (let index = 0; index < list.length; index++) if (!add(list[index])) return undefined;
    return tokens.slice(0, tokenCount);
  } finally {
    clear();
  }
}

export function unflatten(flat: Flat): unknown {
  let at = 0;
  const next = (): unknown => {
    const token = flat[at++];
    if (token === ARRAY) return Array.from({ length: flat[at++] as number }, next);
    return token instanceof Shape ? Object.fromEntries(token.keys.map((key) => [key, next()])) : token;
  };
  return next();
}
