// How a flat value lies in a ring: a cell of two words for each token, `kind | operand`. A fraction
// has its eight bytes in the next cell, and a string its UTF-16 units, since UTF-8 cannot carry a lone
// surrogate. The first time that a shape crosses a pipe, its keys follow it.

import { ARRAY, type Flat, SHAPE_SLOTS, type Shape } from '../codec/flat.js';

const Kind = {
  Undefined: 0,
  Null: 1,
  Boolean: 2,
  Integer: 3,
  Fraction: 4,
  String: 5,
  Array: 6,
  Object: 7,
  NewShape: 8,
} as const;

/** Up to this many units, a loop beats a call into Node. */
const SHORT_TEXT = { write: 64, read: 24 };
/** A list of each short length, from which a string is made in one piece. */
const UNITS = Array.from({ length: SHORT_TEXT.read + 1 }, (_, length) => Array.from({ length }, () => 0));

/** The words that so many bytes take, in whole cells. */
export const wordsOf = (bytes: number): number => ((bytes + 7) >> 3) << 1;

/** The views of one pipe's memory, and the shapes that have crossed it. Positions count words. */
export class RingValues {
  readonly words: Int32Array;
  readonly numbers: Float64Array;
  readonly bytes: Buffer;
  private readonly units: Uint16Array;
  private readonly written = new Array<Shape | undefined>(SHAPE_SLOTS).fill(undefined);
  private readonly keys = new Array<string[] | undefined>(SHAPE_SLOTS).fill(undefined);
  private at = 0;

  constructor(memory: ArrayBufferLike) {
    this.words = new Int32Array(memory);
    this.numbers = new Float64Array(memory);
    this.units = new Uint16Array(memory);
    this.bytes = Buffer.from(memory);
  }

  writeText(at: number, text: string): void {
    if (text.length > SHORT_TEXT.write) this.bytes.write(text, at * 4, 'utf16le');
    else for (let i = 0; i < text.length; i++) this.units[at * 2 + i] = text.charCodeAt(i);
  }

  readText(at: number, length: number): string {
    if (length > SHORT_TEXT.read) return this.bytes.toString('utf16le', at * 4, at * 4 + length * 2);
    const units = UNITS[length] as number[];
    for (let i = 0; i < length; i++) units[i] = this.units[at * 2 + i] as number;
    return String.fromCharCode(...units);
  }

  /** The most words that `writeFlat` takes for this value. */
  measure(flat: Flat): number {
    let size = 0;
    let isAnyNew = false;
    for (const token of flat) {
      if (typeof token === 'string') size += 2 + wordsOf(token.length * 2);
      else if (typeof token !== 'object' || token === null || token === ARRAY) size += 4;
      else {
        // A new shape may take the slot of one that comes later in the same value.
        isAnyNew ||= this.written[token.slot] !== token;
        size += 4;
        if (isAnyNew) for (const key of token.keys) size += 2 + wordsOf(key.length * 2);
      }
    }
    return size;
  }

  /** Returns where it ends. */
  writeFlat(at: number, flat: Flat): number {
    this.at = at;
    for (let index = 0; index < flat.length; index++) {
      const token = flat[index];
      if (typeof token === 'number') this.putNumber(token);
      else if (typeof token === 'string') this.putString(token);
      else if (typeof token === 'boolean') this.put(Kind.Boolean, token ? 1 : 0);
      else if (token === undefined || token === null) this.put(token === null ? Kind.Null : Kind.Undefined, 0);
      else if (token === ARRAY) this.put(Kind.Array, flat[++index] as number);
      else this.putShape(token);
    }
    return this.at;
  }

  readFlat(at: number): unknown {
    this.at = at;
    return this.next();
  }

  private put(kind: number, operand: number): void {
    this.words[this.at++] = kind;
    this.words[this.at++] = operand;
  }

  private putNumber(value: number): void {
    if (Object.is(value | 0, value)) this.put(Kind.Integer, value);
    else {
      this.put(Kind.Fraction, 0);
      this.numbers[this.at >> 1] = value;
      this.at += 2;
    }
  }

  private putString(text: string): void {
    this.put(Kind.String, text.length);
    this.writeText(this.at, text);
    this.at += wordsOf(text.length * 2);
  }

  private putShape(shape: Shape): void {
    const isKnown = this.written[shape.slot] === shape;
    this.put(isKnown ? Kind.Object : Kind.NewShape, shape.slot);
    if (isKnown) return;
    this.written[shape.slot] = shape;
    this.put(Kind.Array, shape.keys.length);
    for (const key of shape.keys) this.putString(key);
  }

  private next(): unknown {
    const { at } = this;
    const operand = this.words[at + 1] as number;
    this.at += 2;
    switch (this.words[at]) {
      case Kind.Integer:
        return operand;
      case Kind.String:
        this.at += wordsOf(operand * 2);
        return this.readText(at + 2, operand);
      case Kind.Fraction:
        this.at += 2;
        return this.numbers[(at >> 1) + 1];
      case Kind.Array: {
        const items: unknown[] = [];
        for (let i = 0; i < operand; i++) items.push(this.next());
        return items;
      }
      case Kind.NewShape:
        // Through an object, which interns the keys: storing by them is then fast.
        this.keys[operand] = Object.keys(Object.fromEntries((this.next() as string[]).map((key) => [key, 0])));
        return this.nextObject(operand);
      case Kind.Object:
        return this.nextObject(operand);
      case Kind.Boolean:
        return operand === 1;
      default:
        return this.words[at] === Kind.Null ? null : undefined;
    }
  }

  private nextObject(slot: number): object {
    const object: Record<string, unknown> = {};
    for (const key of this.keys[slot] as string[]) object[key] = this.next();
    return object;
  }
}
