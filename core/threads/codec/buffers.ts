// structuredClone makes a `Buffer` a plain `Uint8Array`, and sends all the memory that it is a view of: for a small one,
// a pool that others share. So a value crosses with a list of its buffers, each cut down to its own bytes. A clone keeps
// identity, so the other side finds them through the list.

import { isMap, isSet, isSharedArrayBuffer } from 'node:util/types';
import * as workerThreads from 'node:worker_threads';
import { getterOf, isKeyed, objectsOf } from './walk.js';

export type WithBuffers = [value: unknown, buffers: Uint8Array[]];

const { isMarkedAsUntransferable = () => false } = workerThreads as {
  isMarkedAsUntransferable?(item: object): boolean;
};

/** Leaves out Node's pool of small buffers, which Node 20 copies in silence and later versions refuse. */
export function movable(transfer: readonly object[] | undefined): [] {
  return (transfer?.filter((item) => !isMarkedAsUntransferable(item)) ?? []) as [];
}

function mustBeCut({ buffer, length }: Uint8Array, transfer: readonly object[]): boolean {
  if (length === buffer.byteLength || isSharedArrayBuffer(buffer)) return false;
  return !transfer.includes(buffer) || buffer.byteLength <= Buffer.poolSize;
}

function emptyLike(value: object): object | undefined {
  if (isMap(value)) return new Map();
  if (isSet(value)) return new Set();
  if (!isKeyed(value)) return undefined;
  if (Array.isArray(value)) return new Array(value.length);
  // One with no keys may be Node's own, whose state is elsewhere.
  return Object.keys(value).length > 0 ? Object.create(Object.getPrototypeOf(value)) : undefined;
}

/** Fills in a stand-in for each container among `objects`, so that they lead to what `standIns` has already. */
function rebuild(objects: Iterable<object>, standIns: Map<unknown, unknown>): void {
  const containers = [...objects].flatMap((value) => {
    const empty = standIns.has(value) ? undefined : emptyLike(value);
    if (empty) standIns.set(value, empty);
    return empty ? { value, empty } : [];
  });
  const swap = (item: unknown): unknown => standIns.get(item) ?? item;
  for (const { value, empty } of containers) {
    if (isMap(value)) for (const [key, item] of value) (empty as Map<unknown, unknown>).set(swap(key), swap(item));
    else if (isSet(value)) for (const item of value) (empty as Set<unknown>).add(swap(item));
    else {
      for (const key of Object.keys(value)) {
        const get = (): unknown => Reflect.get(value, key);
        Object.defineProperty(empty, key, {
          enumerable: true,
          ...(getterOf.call(value, key) ? { get } : { value: swap(get()) }),
        });
      }
    }
  }
}

/** What to clone in place of a value that holds a `Buffer`. The value itself is not changed. */
export function withBuffers(value: object, transfer?: readonly object[]): WithBuffers | undefined {
  const objects = objectsOf(value);
  const buffers: Uint8Array[] = [];
  for (const object of objects) if (ArrayBuffer.isView(object) && Buffer.isBuffer(object)) buffers.push(object);
  if (buffers.length === 0) return undefined;
  const moving: readonly object[] = movable(transfer);
  const cut = buffers.filter((buffer) => mustBeCut(buffer, moving));
  if (cut.length === 0) return [value, buffers];
  const standIns = new Map<unknown, unknown>(moving.map((item) => [item, item]));
  for (const buffer of cut) standIns.set(buffer, new Uint8Array(buffer));
  rebuild(objects, standIns);
  return [standIns.get(value), buffers.map((buffer) => (standIns.get(buffer) ?? buffer) as Uint8Array)];
}

/** The value of a clone of what `withBuffers` gave. */
export function restoreBuffers([value, buffers]: WithBuffers): unknown {
  for (const buffer of buffers) Object.setPrototypeOf(buffer, Buffer.prototype);
  return value;
}
