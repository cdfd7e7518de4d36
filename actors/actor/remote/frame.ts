// A frame is one message between the two ends of a link: `[wrapping, op, id, ...values]`. Most are
// plain data and travel flat, with 0 for a wrapping. In the others, the wrapping is that of a
// bundle, so that a Buffer or an error arrives as it does for a job.

import { isMap, isSet } from 'node:util/types';
import { codec } from '../../../core/index.js';
import type { Address, Sealed } from '../message.js';
import { cloneWithRefs, isRef, MARK, refOf } from '../ref.js';

export const Op = {
  /** The descriptions of the refs in the next frame. */
  Refs: 0,
  /** Messages of one method for the address `id`: see `PostFrame`. */
  Post: 1,
  Recall: 2,
  /** The message `id` has its outcome, with a value. */
  Settle: 3,
  /** For the address `id`, from whoever holds its ref. */
  Ready: 4,
  Leave: 5,
  Cancel: 6,
  /** Whether somebody there would observe its fault. */
  Heed: 7,
  /** About the address `id`, for whoever holds its ref. */
  Snapshot: 8,
  Ended: 9,
  Forget: 10,
  // The rest concern the lives that a thread hosts. To it:
  Input: 11,
  Start: 12,
  Halt: 13,
  // From it:
  Up: 14,
  Publish: 15,
  Progress: 16,
  Exit: 17,
  /** Asks for a `Settle` behind the mail that waits for the life `id` now. */
  Flush: 18,
  /** The thread has nothing to do after `id` frames. */
  Idle: 19,
  DeadLetter: 20,
  Fault: 21,
  Abandoned: 22,
  /** To it, with telemetry on: the `traceparent` of the message `id`, which comes next. */
  Trace: 23,
} as const;
export type Op = (typeof Op)[keyof typeof Op];

/** What the sender of a message wants to hear. */
export const Receipt = { None: 0, Outcome: 1, Result: 2 } as const;

export type Frame = [wrapping: 0 | number[], op: Op, id: number, ...values: unknown[]];
/** After its head, each message has its number and `arity` arguments. */
export type PostFrame = [Frame[0], Op, id: number, receipt: number, method: string, arity: number, ...rest: unknown[]];
export const POST_HEAD = 6;

/** Keeps a frame of many strings small. */
const LONGEST_STRING = 256;

/** Whether a value is small, never changes and is sure to cross, so that it needs no copy and no frame. */
export function isScalar(value: unknown): boolean {
  if (typeof value === 'string') return value.length <= LONGEST_STRING;
  return typeof value === 'number' || typeof value === 'boolean' || value === undefined || value === null;
}

/** Throws if a value cannot cross. */
export function seal(frame: Frame): Sealed {
  const parcel = codec.packList(frame);
  if (parcel) return { parcel, refs: undefined };
  const [formats, values] = codec.bundle(frame);
  values[0] = formats;
  let refs: Address[] = [];
  const cloned = codec.packForClone(values, undefined, (payload) => ([, refs] = cloneWithRefs(payload))[0]);
  codec.warnOfLostClass(values, isRef);
  return { parcel: cloned, refs: refs.length > 0 ? refs : undefined };
}

/** Gives a frame that has arrived its values back, in place. */
export function unseal(frame: Frame, refs: readonly Address[] | undefined): void {
  const formats = frame[0];
  if (refs) restore(frame, refs, new Set());
  if (formats) codec.unbundle([formats, frame]);
}

function restore(value: unknown, refs: readonly Address[], seen: Set<object>): unknown {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return value;
  const address = refs[(value as Record<string, number>)[MARK] as number];
  if (address) return refOf(address);
  if (seen.has(value)) return value;
  seen.add(value);
  const within = (item: unknown): unknown => restore(item, refs, seen);
  if (isMap(value) || isSet(value)) {
    const entries = [...value.entries()];
    value.clear();
    for (const [key, item] of entries) {
      if (isMap(value)) value.set(within(key), within(item));
      else value.add(within(item));
    }
  } else {
    for (const [key, item] of Object.entries(value)) {
      const restored = within(item);
      if (restored !== item) Reflect.set(value, key, restored);
    }
  }
  return value;
}
