// On a socket, each message is a frame:
//
//   | length: 4 bytes | kind: 1 | format: 1 | whether serialized: 1 | 1 spare | ticket: 8 | payload … |
//
// A small plain value lies there as it would in a ring, bytes as they are, and the rest as V8 serializes it.

import { isArrayBuffer } from 'node:util/types';
import { Fifo } from '../../fifo.js';
import type { Inbox } from '../channel/channel.js';
import { RingValues } from '../channel/ring-values.js';
import { copy, Format, forPort, open, type Packed, Parcel } from '../codec/codec.js';
import type { Flat } from '../codec/flat.js';
import { deserialize, onlyForThreads, serialize } from '../codec/serialize.js';

const HEADER = 16;
/** The most that a flat value takes, and about as much as is written at once. */
const CHUNK = 64 * 1024;
const LONGEST = 2 ** 32 - 1;

/** The value as a list of tokens, if it can be one. */
function flatOf(value: Packed): Flat | undefined {
  if (value instanceof Parcel) return value.format === Format.Flat ? (value.payload as Flat) : undefined;
  return typeof value === 'bigint' ? undefined : [value];
}

/** Gathers frames until they are taken. */
export class FrameWriter {
  private readonly values = new RingValues(new ArrayBuffer(CHUNK));
  private readonly gathered = Buffer.allocUnsafeSlow(HEADER + CHUNK);
  private length = 0;

  /** `send` must not keep a chunk that is `lent`. */
  constructor(private readonly send: (chunk: Uint8Array, isLent: boolean) => void) {}

  /** Throws, with nothing written, if the value cannot cross. */
  write(kind: number, ticket: number, value?: Packed, transfer?: readonly object[]): void {
    const stranger = transfer?.find((item) => !isArrayBuffer(item));
    if (stranger) throw onlyForThreads(`A ${stranger.constructor.name}`);
    // The bytes must be copied all the same. This leaves the sender without them, as a thread would.
    const moved = transfer?.length ? copy(value, transfer) : value;
    const flat = flatOf(moved);
    if (flat && this.values.measure(flat) * 4 <= CHUNK) {
      const length = this.values.writeFlat(0, flat) * 4;
      this.begin(kind, ticket, Format.Flat, length, false);
      this.length += this.values.bytes.copy(this.gathered, this.length, 0, length);
      return;
    }
    const parcel = forPort(moved);
    const serialized = serialize(parcel);
    const bytes = serialized ?? (parcel.payload as Uint8Array);
    if (bytes.length > LONGEST) throw new RangeError('It takes more than 4 GiB.');
    this.begin(kind, ticket, parcel.format, bytes.length, !!serialized);
    if (bytes.length <= CHUNK) {
      this.gathered.set(bytes, this.length);
      this.length += bytes.length;
    } else {
      this.flush();
      this.send(bytes, !serialized);
    }
  }

  flush(): void {
    const { length } = this;
    this.length = 0;
    if (length > 0) this.send(this.gathered.subarray(0, length), true);
  }

  private begin(kind: number, ticket: number, format: number, length: number, isSerialized: boolean): void {
    if (this.length + length > CHUNK) this.flush();
    const { gathered, length: at } = this;
    gathered.writeUInt32LE(length, at);
    gathered[at + 4] = kind;
    gathered[at + 5] = format;
    gathered[at + 6] = isSerialized ? 1 : 0;
    gathered.writeDoubleLE(ticket, at + 8);
    this.length += HEADER;
  }
}

/** A message that has arrived. Unless it is flat, its value is still bytes, which burden no heap while it waits. */
export interface Frame {
  readonly kind: number;
  readonly ticket: number;
  readonly format: number;
  readonly isSerialized: boolean;
  payload: unknown;
}

/** Cuts what arrives into frames. */
export class FrameParser {
  /** The frame whose payload is still arriving. */
  partial: Frame | undefined = undefined;
  private readonly values = new RingValues(new ArrayBuffer(CHUNK));
  private readonly header = Buffer.alloc(HEADER);
  /** Where the next bytes go, how many belong there, and how many have come. */
  private target: Uint8Array = this.header;
  private wanted = HEADER;
  private filled = 0;

  constructor(private readonly hear: (frame: Frame) => void) {}

  /** It keeps nothing of the chunk. */
  push(chunk: Buffer, length = chunk.length): void {
    for (let at = 0; at < length; ) {
      const count = Math.min(this.wanted - this.filled, length - at);
      const { target, filled } = this;
      if (count > 32) chunk.copy(target, filled, at, at + count);
      else for (let index = 0; index < count; index++) target[filled + index] = chunk[at + index] as number;
      at += count;
      this.filled += count;
      while (this.filled === this.wanted) this.advance();
    }
  }

  private advance(): void {
    const { header, partial, values } = this;
    this.filled = 0;
    if (partial) {
      partial.payload = partial.format === Format.Flat ? values.readFlat(0) : this.target;
      this.partial = undefined;
      this.target = header;
      this.wanted = HEADER;
      this.hear(partial);
      return;
    }
    const format = header[5] as number;
    const kind = header[4] as number;
    this.partial = { kind, ticket: header.readDoubleLE(8), format, isSerialized: header[6] === 1, payload: undefined };
    this.wanted = header.readUInt32LE(0);
    this.target = format === Format.Flat ? values.bytes : new Uint8Array(this.wanted);
  }
}

/** The frames that wait to be read. */
export class FrameInbox implements Inbox {
  kind = 0;
  ticket = 0;
  broken = false;
  private readonly frames = new Fifo<Frame>();
  private value: unknown = undefined;

  get hasMore(): boolean {
    return this.frames.size > 0;
  }

  get backlog(): number {
    return this.frames.size;
  }

  add(frame: Frame): void {
    this.frames.push(frame);
  }

  next(): boolean {
    const frame = this.frames.shift();
    if (!frame) return false;
    const { format, payload } = frame;
    this.kind = frame.kind;
    this.ticket = frame.ticket;
    this.broken = false;
    try {
      this.value =
        format === Format.Flat
          ? payload
          : open(format, frame.isSerialized ? deserialize(payload as Uint8Array) : payload);
    } catch (error) {
      this.broken = true;
      this.value = error;
    }
    return true;
  }

  take(): unknown {
    const { value } = this;
    this.value = undefined;
    return value;
  }
}
