import { isSharedArrayBuffer } from 'node:util/types';
import { isError } from '../../realm.js';
import { messageOf, NotCloneableError } from '../../task/errors.js';
import { movable, restoreBuffers, type WithBuffers, withBuffers } from './buffers.js';
import { describeError, type ErrorRecord, reviveError } from './error-codec.js';
import { type Flat, flatten, flattenList, unflatten } from './flat.js';
import { warnOfLostClass } from './lost-class.js';
import { copyOutline } from './outline.js';
import { stage, unstage } from './staging.js';

/** How an object travels. */
export const Format = {
  /** As it is, by structured clone. */
  Clone: 0,
  /** As a flat copy, because that is faster and provably gives the same. */
  Flat: 1,
  /** As a `Uint8Array` of just its bytes: a small `Buffer` is a view of a pool that others share. */
  Buffer: 2,
  /** A `Uint8Array` that covers its whole buffer. */
  Bytes: 3,
  Error: 4,
  /** By structured clone, with a list of the `Buffer`s in it. */
  WithBuffers: 5,
} as const;

export class Parcel {
  constructor(
    readonly format: number,
    readonly payload: unknown,
  ) {}

  /** Whether the payload is bytes that cross as a plain copy. */
  get isBytes(): boolean {
    if (this.format !== Format.Buffer) return this.format === Format.Bytes;
    return !isSharedArrayBuffer((this.payload as Uint8Array).buffer);
  }
}

/** A value made ready to cross between threads. */
export type Packed = Parcel | string | number | bigint | boolean | null | undefined;

function isWholeBytes(value: object): boolean {
  if (Object.getPrototypeOf(value) !== Uint8Array.prototype) return false;
  const { buffer, length } = value as Uint8Array;
  return length > 0 && length === buffer.byteLength && buffer instanceof ArrayBuffer && !buffer.resizable;
}

/** Packs without copying, so the parcel must leave before the value changes. */
export function pack(value: unknown, transfer?: readonly object[]): Packed {
  if (typeof value === 'function' || typeof value === 'symbol') return new Parcel(Format.Clone, value);
  if (typeof value !== 'object' || value === null) return value as Packed;
  if (value instanceof Parcel) return value;
  const flat = flatten(value);
  if (flat) return new Parcel(Format.Flat, flat);
  if (Buffer.isBuffer(value) && !transfer?.length) return new Parcel(Format.Buffer, value);
  if (isError(value)) return new Parcel(Format.Error, describeError(value));
  if (isWholeBytes(value)) return new Parcel(Format.Bytes, value);
  warnOfLostClass(value);
  return packForClone(value, transfer);
}

/** Packs a copy of a list of our own, if it is small and plain. */
export function packList(list: readonly unknown[]): Parcel | undefined {
  const flat = flattenList(list);
  return flat && new Parcel(Format.Flat, flat);
}

/** Packs a value that goes by structured clone. `clone` makes the payload a copy, if it is to be one. */
export function packForClone(
  value: object,
  transfer?: readonly object[],
  clone = (payload: object): unknown => payload,
): Parcel {
  const listed = withBuffers(value, transfer);
  return new Parcel(listed ? Format.WithBuffers : Format.Clone, clone(listed ?? value));
}

/** The same value as a parcel whose payload `postMessage` can carry. */
export function forPort(packed: Packed): Parcel {
  return packed instanceof Parcel && packed.format !== Format.Flat ? packed : new Parcel(Format.Clone, unpack(packed));
}

/** A parcel that shares nothing with this one, as if it had crossed. Throws if it cannot. */
export function copy(packed: Packed, transfer?: readonly object[]): Packed {
  if (transfer?.length) {
    const { format, payload } = forPort(packed);
    return new Parcel(format, structuredClone(payload, { transfer: movable(transfer) }));
  }
  if (!(packed instanceof Parcel) || packed.format === Format.Flat) return packed;
  const { format, payload } = packed;
  return new Parcel(format, packed.isBytes ? copyBytes(payload as Uint8Array) : structuredClone(payload));
}

/** A `Uint8Array` of these bytes, with a buffer of its own. */
export function copyBytes(bytes: Uint8Array): Uint8Array<ArrayBuffer> {
  return new Uint8Array(bytes);
}

/** Packs a copy of the value as it is now. `part` and `job` name it if it cannot cross. */
export function keep(value: unknown, part: string, job: string): Packed {
  try {
    const packed = pack(value);
    return packed instanceof Parcel && packed.isBytes
      ? new Parcel(packed.format, stage(packed.payload as Uint8Array))
      : copy(packed);
  } catch (error) {
    throw notCloneable(part, job, error);
  }
}

/** Like `keep`, for a value whose buffers are to be transferred later. */
export function keepOutline(value: unknown, transfer: readonly object[], job: string): Packed {
  try {
    return pack(copyOutline(value), transfer);
  } catch (error) {
    throw notCloneable('input', job, error);
  }
}

/** Says that what `keep` gave will not be read again. */
export function discard(packed: Packed): void {
  if (packed instanceof Parcel && packed.isBytes) unstage(packed.payload as Uint8Array);
}

export function open(format: number, payload: unknown): unknown {
  switch (format) {
    case Format.Flat:
      return unflatten(payload as Flat);
    case Format.Buffer: {
      const { buffer, byteOffset, length } = payload as Uint8Array;
      return Buffer.from(buffer, byteOffset, length);
    }
    case Format.Error:
      return reviveError(payload as ErrorRecord);
    case Format.WithBuffers:
      return restoreBuffers(payload as WithBuffers);
    default:
      return payload;
  }
}

export function unpack(packed: Packed): unknown {
  return packed instanceof Parcel ? open(packed.format, packed.payload) : packed;
}

/** The value as it would arrive. Throws if it cannot cross. */
export const clone = (value: unknown): unknown => unpack(copy(pack(value)));

export function notCloneable(part: string, name: string, cause: unknown): NotCloneableError {
  const problem = `The ${part} of "${name}" cannot cross between threads: ${messageOf(cause).slice(0, 200)}`;
  return new NotCloneableError(`${problem} Send only what structuredClone accepts.`, { cause });
}
