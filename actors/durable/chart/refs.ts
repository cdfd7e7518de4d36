// XState stores a ref as a bare id, only in a context, and finds it again only among that machine's
// own children. Here a ref is stored as its path, wherever it is.

import { type AnyActorRef, createActor, fromTransition } from 'xstate';
import { builtInOf } from '../../../core/index.js';
import { actorAt, type Path, pathsOf } from './actor-tree.js';

const REF = 'callboard.ref';

/** For an actor that has left the tree, the path is its parent's, and `gone` its id. */
interface StoredRef {
  readonly [REF]: Path;
  readonly gone?: string;
}

const EMPTY = new Map<string | null, () => object>([
  ['Object', () => ({})],
  [null, () => Object.create(null)],
  ['Array', () => []],
  ['Map', () => new Map()],
  ['Set', () => new Set()],
]);

/** Copies the containers in `value`, with what `swap` gives in place of the objects that it knows. */
function rewrite(value: unknown, swap: (item: object) => unknown, copies = new Map<object, unknown>()): unknown {
  if (typeof value !== 'object' || value === null) return value;
  const known = copies.get(value) ?? swap(value);
  const remember = <T>(copy: T): T => {
    copies.set(value, copy);
    return copy;
  };
  if (known) return remember(known);
  const inner = (item: unknown): unknown => rewrite(item, swap, copies);
  const prototype: object | null = Object.getPrototypeOf(value);
  const empty = EMPTY.get(prototype && builtInOf(prototype));
  if (!empty) return value;
  const copy = remember(empty());
  if (copy instanceof Map) for (const [key, item] of value as Map<unknown, unknown>) copy.set(inner(key), inner(item));
  if (copy instanceof Set) for (const item of value as Set<unknown>) copy.add(inner(item));
  // Every property, so that the encoding keeps or refuses what the original has.
  for (const key of Reflect.ownKeys(value)) {
    const property = Object.getOwnPropertyDescriptor(value, key) as PropertyDescriptor;
    const item = property.enumerable ? Reflect.get(value, key) : property.value;
    const configurable = key !== 'length' || !Array.isArray(value);
    Object.defineProperty(copy, key, {
      value: inner(item),
      enumerable: !!property.enumerable,
      writable: true,
      configurable,
    });
  }
  return copy;
}

/** A copy of `value` in which the refs of this tree are data. */
export function packRefs<T>(root: AnyActorRef, value: T): T {
  let paths: Map<AnyActorRef, Path> | undefined;
  return rewrite(value, (item): StoredRef | undefined => {
    // Not `instanceof`: the machine may come from another copy of XState.
    const actor = item as AnyActorRef & { ref?: unknown };
    if (actor.ref !== actor || actor.system !== root.system) return undefined;
    paths ??= pathsOf(root, () => true);
    const path = paths.get(actor);
    return path ? { [REF]: path } : { [REF]: paths.get(actor._parent as AnyActorRef) ?? [], gone: actor.id };
  }) as T;
}

/** With no ref in its place, `sendTo` would deliver to the sender, and `stopChild` would throw. */
function stoppedChild(parent: AnyActorRef, id: string): AnyActorRef {
  const logic = fromTransition(() => undefined, undefined);
  const actor = createActor(logic, { parent, id }).start();
  actor.send({ type: 'xstate.stop' });
  return actor;
}

export function unpackRefs<T>(root: AnyActorRef, value: T): T {
  return rewrite(value, (item) => {
    const { [REF]: path, gone } = item as Partial<StoredRef>;
    const actor = Array.isArray(path) ? actorAt(root, path) : undefined;
    return actor && gone !== undefined ? stoppedChild(actor, gone) : actor;
  }) as T;
}
