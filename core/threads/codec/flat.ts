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

/** Recent shapes, by their last key. */
const shapes = new Map<string | undefined, Shape[]>();
let nextSlot = 0;
const seen: object[] = [];

function isShapeOf(shape: Shape, keys: string[]): boolean {
  if (shape.keys.length !== keys.length) return false;
  for (let index = 0; index < keys.length; index++) if (shape.keys[index] !== keys[index]) return false;
  return true;
}

function shapeOf(keys: string[]): Shape | undefined {
  const last = keys[keys.length - 1];
  for (const shape of shapes.get(last) ?? []) if (isShapeOf(shape, keys)) return shape;
  // Assigning such a key, as the other side does, need not make an own property.
  if (keys.some((key) => key in Object.prototype || key.length > LONGEST_STRING)) return undefined;
  if (nextSlot === 0) shapes.clear();
  const shape = new Shape(keys, nextSlot);
  nextSlot = (nextSlot + 1) % SHAPE_SLOTS;
  shapes.set(last, [shape, ...(shapes.get(last) ?? [])]);
  return shape;
}

function addObject(value: object, flat: Flat): boolean {
  if (isProxy(value) || seen.includes(value)) return false;
  const isArray = Array.isArray(value);
  if (Object.getPrototypeOf(value) !== (isArray ? Array.prototype : Object.prototype)) return false;
  if (isArray && value.length > MOST_VALUES) return false;
  const keys = Object.keys(value);
  if (flat.length + keys.length > MOST_VALUES) return false;
  seen.push(value);
  if (isArray) {
    // Indices come first, so these two tests rule out both holes and named properties.
    if (keys.length !== value.length || (keys.length > 0 && keys.at(-1) !== String(keys.length - 1))) return false;
    flat.push(ARRAY, keys.length);
    for (let index = 0; index < keys.length; index++)
      if (getterOf.call(value, index) || !add(value[index], flat)) return false;
    return true;
  }
  const shape = shapeOf(keys);
  if (!shape) return false;
  flat.push(shape);
  for (const key of keys)
    if (getterOf.call(value, key) || !add((value as Record<string, unknown>)[key], flat)) return false;
  return true;
}

function add(value: unknown, flat: Flat): boolean {
  if (typeof value === 'object' && value !== null) return addObject(value, flat);
  if (typeof value === 'string' ? value.length > LONGEST_STRING : !isSimple(value)) return false;
  flat.push(value as Flat[number]);
  return true;
}

const isSimple = (value: unknown): boolean =>
  typeof value === 'number' || typeof value === 'boolean' || value === undefined || value === null;

/** A flat copy, if `unflatten` would give exactly what `structuredClone` does. It runs none of the value's code. */
export function flatten(value: object): Flat | undefined {
  const flat: Flat = [];
  const isPlain = addObject(value, flat);
  while (seen.pop());
  // Without its spare room, since it may wait in a long queue.
  return isPlain ? flat.slice() : undefined;
}

/** The same for an array of our own, which needs no checking itself. */
export function flattenList(list: readonly unknown[]): Flat | undefined {
  const flat: Flat = [ARRAY, list.length];
  let isPlain = list.length <= MOST_VALUES;
  for (let index = 0; isPlain && index < list.length; index++) isPlain = add(list[index], flat);
  while (seen.pop());
  return isPlain ? flat.slice() : undefined;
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
