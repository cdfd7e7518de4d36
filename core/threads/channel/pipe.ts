// A pipe carries messages one way, in one order, over two roads: a ring in shared memory for small
// values and a MessagePort for the rest. The writer never waits.
//
//   word 0    PUBLISHED  how many messages have been written
//   word 16   READ_AT    where the reader is, so that the writer knows what is free
//   word 32…  the ring, of records that each start on an even word:
//
//   | sequence | kind, tag << 8 | ticket | length | payload … |
//
// A value that goes by port still has its record, with no payload. If the ring is too full even for
// that, the record follows its value on the port: the reader can tell, because the record at its
// position then has another sequence number than the one that it expects.

import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { movable } from '../codec/buffers.js';
import { copyBytes, Format, forPort, open, type Packed } from '../codec/codec.js';
import type { Flat } from '../codec/flat.js';
import type { Inbox } from './channel.js';
import { RingValues, wordsOf } from './ring-values.js';

const PUBLISHED = 0;
const READ_AT = 16;
const START = 32;
const HEADER = 4;
/** A reader that has not caught up says where it is after this many words, since each shared write stalls both cores. */
const STRIDE = 512;

const Tag = {
  Undefined: 0,
  Null: 1,
  False: 2,
  True: 3,
  Number: 4,
  String: 5,
  Flat: 6,
  Buffer: 7,
  /** The record is at the start of the ring. */
  Wrap: 8,
  /** The value is on the port. Its format is added to this. */
  Port: 16,
} as const;

/** A pipe's shared memory, with a ring of that many bytes. */
export function createPipeMemory(bytes: number): SharedArrayBuffer {
  const memory = new SharedArrayBuffer(START * 4 + bytes);
  new Int32Array(memory)[READ_AT] = START;
  return memory;
}

const wordsFor = (bytes: number): number => HEADER + wordsOf(bytes);

abstract class PipeEnd {
  protected readonly words: Int32Array;
  protected readonly values: RingValues;
  protected at = START;
  protected sequence = 0;

  constructor(
    memory: SharedArrayBuffer,
    protected readonly port: MessagePort,
  ) {
    this.values = new RingValues(memory);
    this.words = this.values.words;
  }
}

export class PipeWriter extends PipeEnd {
  private readAt = START;
  /** The most bytes that one payload may take in the ring. */
  private readonly largest = (this.words.length - START) >> 2;

  /** Throws, with nothing written, if the value cannot be cloned. */
  write(kind: number, ticket: number, value?: Packed, transfer?: readonly object[]): void {
    this.add(kind, ticket, value, transfer);
    this.publish();
  }

  /** Like `write`, but the reader sees the message only after the next `publish`. */
  add(kind: number, ticket: number, value?: Packed, transfer?: readonly object[]): void {
    if (transfer?.length || !this.writeInline(kind, ticket, value)) this.post(kind, ticket, value, transfer);
    this.sequence = (this.sequence + 1) | 0;
  }

  publish(): void {
    Atomics.store(this.words, PUBLISHED, this.sequence);
  }

  private writeInline(kind: number, ticket: number, value: Packed): boolean {
    if (typeof value === 'number') {
      const at = this.reserve(kind, Tag.Number, ticket, 8);
      if (at) this.values.numbers[at >> 1] = value;
      return at > 0;
    }
    if (value === undefined) return this.reserve(kind, Tag.Undefined, ticket, 0) > 0;
    if (value === null) return this.reserve(kind, Tag.Null, ticket, 0) > 0;
    if (typeof value === 'boolean') return this.reserve(kind, value ? Tag.True : Tag.False, ticket, 0) > 0;
    if (typeof value === 'string') return this.writeText(kind, ticket, value);
    if (typeof value === 'bigint') return false;
    if (value.format === Format.Flat) return this.writeFlat(kind, ticket, value.payload as Flat);
    if (value.format !== Format.Buffer || !value.isBytes) return false;
    const bytes = value.payload as Uint8Array;
    const at = this.reserve(kind, Tag.Buffer, ticket, bytes.length);
    if (at) this.values.bytes.set(bytes, at * 4);
    return at > 0;
  }

  private writeText(kind: number, ticket: number, text: string): boolean {
    const at = this.reserve(kind, Tag.String, ticket, text.length * 2);
    if (at) this.values.writeText(at, text);
    return at > 0;
  }

  private writeFlat(kind: number, ticket: number, flat: Flat): boolean {
    const at = this.reserve(kind, Tag.Flat, ticket, this.values.measure(flat) * 4);
    if (at) this.values.writeFlat(at, flat);
    return at > 0;
  }

  private post(kind: number, ticket: number, value: Packed, transfer: readonly object[] | undefined): void {
    const parcel = forPort(value);
    if (parcel.isBytes && !transfer?.length) {
      const bytes = copyBytes(parcel.payload as Uint8Array);
      this.port.postMessage(bytes, [bytes.buffer]);
    } else this.port.postMessage(parcel.payload, movable(transfer));
    const tag = Tag.Port + parcel.format;
    if (!this.reserve(kind, tag, ticket, 0)) this.port.postMessage([kind | (tag << 8), ticket]);
  }

  /** Writes a record's header and returns the word where its payload goes, or 0 if there is no room. */
  private reserve(kind: number, tag: number, ticket: number, length: number): number {
    if (length > this.largest) return 0;
    const { words } = this;
    const size = wordsFor(length);
    let at = this.findRoom(size);
    if (!at) {
      this.readAt = Atomics.load(words, READ_AT);
      at = this.findRoom(size);
      if (!at) return 0;
    }
    const sequence = (this.sequence + 1) | 0;
    if (at !== this.at) {
      words[this.at] = sequence;
      words[this.at + 1] = Tag.Wrap << 8;
    }
    words[at] = sequence;
    words[at + 1] = kind | (tag << 8);
    words[at + 2] = ticket;
    words[at + 3] = length;
    this.at = at + size;
    // Whatever an earlier lap left where the next record will be must not pass for its number.
    words[this.at] = sequence;
    return at + HEADER;
  }

  /** Two words after every record are kept free, for the mark above or for a `Wrap`. */
  private findRoom(size: number): number {
    const { at, readAt } = this;
    if (at < readAt) return at + size + 2 <= readAt ? at : 0;
    if (at + size + 2 <= this.words.length) return at;
    return START + size + 2 <= readAt ? START : 0;
  }
}

/** After `next()`, the message is in the fields; no object is made for it. */
export class PipeReader extends PipeEnd implements Inbox {
  kind = 0;
  ticket = 0;
  broken = false;
  private value: unknown = undefined;
  /** The shared words, as they were last read and written. */
  private published = 0;
  private readAt = START;

  get hasMore(): boolean {
    if (this.published === this.sequence) this.published = Atomics.load(this.words, PUBLISHED);
    return this.published !== this.sequence;
  }

  /** How many messages are waiting. */
  get backlog(): number {
    return (Atomics.load(this.words, PUBLISHED) - this.sequence) | 0;
  }

  next(): boolean {
    if (!this.hasMore) return false;
    const { words } = this;
    this.sequence = (this.sequence + 1) | 0;
    this.broken = false;
    if (words[this.at] !== this.sequence) {
      const payload = this.receive();
      const [header, ticket] = (receiveMessageOnPort(this.port) as { message: [number, number] }).message;
      this.kind = header & 0xff;
      this.ticket = ticket;
      this.value = this.broken ? payload : open((header >> 8) - Tag.Port, payload);
      this.makeRoom();
      return true;
    }
    const at = words[this.at + 1] === Tag.Wrap << 8 ? START : this.at;
    const header = words[at + 1] as number;
    const length = words[at + 3] as number;
    this.kind = header & 0xff;
    this.ticket = words[at + 2] as number;
    this.value = this.read(header >> 8, at + HEADER, length);
    this.at = at + wordsFor(length);
    if (this.sequence === this.published || Math.abs(this.at - this.readAt) >= STRIDE) this.makeRoom();
    return true;
  }

  /** The message's value, which the pipe then no longer holds. */
  take(): unknown {
    const { value } = this;
    this.value = undefined;
    return value;
  }

  private makeRoom(): void {
    this.readAt = this.at;
    Atomics.store(this.words, READ_AT, this.at);
  }

  private read(tag: number, at: number, length: number): unknown {
    switch (tag) {
      case Tag.Undefined:
        return undefined;
      case Tag.Number:
        return this.values.numbers[at >> 1];
      case Tag.Null:
        return null;
      case Tag.False:
      case Tag.True:
        return tag === Tag.True;
      case Tag.String:
        return this.values.readText(at, length >> 1);
      case Tag.Flat:
        return this.values.readFlat(at);
      case Tag.Buffer:
        return open(Format.Buffer, copyBytes(this.values.bytes.subarray(at * 4, at * 4 + length)));
      default: {
        const payload = this.receive();
        return this.broken ? payload : open(tag - Tag.Port, payload);
      }
    }
  }

  private receive(): unknown {
    try {
      return receiveMessageOnPort(this.port)?.message;
    } catch (error) {
      this.broken = true;
      return error;
    }
  }
}
