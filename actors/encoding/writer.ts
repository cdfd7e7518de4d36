// Writes the format of format.ts. `devalue` would write the same text for ordinary values, but it takes a subclass for
// its parent, skips added properties and stores the whole buffer behind a view.

import { isSharedArrayBuffer } from 'node:util/types';
import { codec, messageOf } from '../../core/index.js';
import { addedNames, BOXES, kindOf, VIEWS } from './built-ins.js';
import { classWith, type Registration } from './classes.js';
import { DEEP, type Descent, descend, type Visitor } from './descend.js';
import { fieldKeysOf, isEnumerable, recordOf } from './error-record.js';
import { Place, quote } from './format.js';
import { omissionWarning, Refusal, refuseInstance, type Segment } from './refusal.js';

/** Yields parts, gets their places, and ends with the text of a node. */
type Writing = Descent<unknown, number, string>;
type Key = string | symbol;

const NOWHERE = Infinity;
const IN_SET = { text: '.values()' };
const IN_ENCODED = { text: '.encode()' };

function primitiveNode(value: unknown): string {
  if (typeof value === 'string') return quote(value);
  if (typeof value === 'function' || typeof value === 'symbol') throw new Refusal(`it is a ${typeof value}`);
  return typeof value === 'bigint' ? `["BigInt","${value}"]` : String(value);
}

function bufferNode(buffer: ArrayBuffer): string {
  const bytes = Buffer.from(buffer).toString('base64');
  return buffer.resizable ? `["Resizable","${bytes}",${buffer.maxByteLength}]` : `["ArrayBuffer","${bytes}"]`;
}

/** A buffer with the bytes of the view, and no others. */
function bufferOf({ buffer, byteOffset, byteLength }: ArrayBufferView): ArrayBufferLike {
  // Shared memory is passed on, to be refused: a copy would no longer be shared.
  if (isSharedArrayBuffer(buffer)) return buffer;
  const isBare = kindOf(Object.getPrototypeOf(buffer)) && Reflect.ownKeys(buffer).length === 0;
  const isWhole = byteLength === buffer.byteLength && !buffer.resizable;
  return isBare && isWhole ? buffer : new Uint8Array(buffer, byteOffset, byteLength).slice().buffer;
}

/** Whether listing the items with their indices is shorter than marking the holes. */
function isSparse(length: number, items: number): boolean {
  const digits = String(length).length;
  return (length - items) * 3 > 4 + digits + items * (digits + 1);
}

/** Writes one value. */
export class Writer implements Visitor<unknown, number> {
  /** The way to the part in hand. After a throw, that is the part at fault. */
  readonly path: Segment[] = [];
  readonly warnings: string[] = [];
  private readonly nodes: string[] = [];
  private readonly values: unknown[] = [];
  private readonly places = new Map<unknown, number>();
  /** For an unfinished node, its own place. For a finished one, the first node then unfinished that it leads to. */
  private readonly leadsTo: number[] = [];
  /** The first unfinished node that the node in hand leads to. */
  private earliest = NOWHERE;

  constructor(private readonly isRecord = false) {}

  write(value: unknown): string {
    const place = descend(value, this);
    return place < 0 ? String(place) : `[${this.nodes.join(',')}]`;
  }

  shallow(value: unknown): number | typeof DEEP {
    if (value === undefined) return Place.Undefined;
    if (typeof value === 'number') {
      if (Number.isNaN(value)) return Place.NaN;
      if (!Number.isFinite(value)) return value > 0 ? Place.Infinity : Place.MinusInfinity;
      if (Object.is(value, -0)) return Place.MinusZero;
    }
    const place = this.places.get(value);
    if (typeof value !== 'object' || value === null) return place ?? this.add(value, primitiveNode(value));
    if (place === undefined) return DEEP;
    let target = place;
    while (target !== NOWHERE && this.leadsTo[target] !== target) target = this.leadsTo[target] as number;
    this.earliest = Math.min(this.earliest, target);
    return place;
  }

  *deep(item: unknown): Descent<unknown, number> {
    const value = item as Record<string, unknown>;
    const place = this.add(value, '');
    const outer = this.earliest;
    this.earliest = NOWHERE;
    const prototype: object | null = Object.getPrototypeOf(value);
    const kind = kindOf(prototype);
    let node: string;
    if (kind === 'Object') {
      if (typeof value.then === 'function') throw new Refusal('it is a thenable');
      const keys = Object.keys(value);
      if (Reflect.ownKeys(value).length === keys.length && !Object.hasOwn(value, '__proto__')) {
        // The commonest case by far, so it has no generator of its own.
        node = prototype ? '{' : '["null"';
        for (const key of keys) {
          this.path.push(key);
          node += `${node.length > 1 ? ',' : ''}${quote(key)}${prototype ? ':' : ','}${yield value[key]}`;
          this.path.pop();
        }
        node += prototype ? '}' : ']';
      } else node = yield* this.extend(prototype ? '{}' : '["null"]', value, Reflect.ownKeys(value));
    } else if (kind) {
      node = yield* this.builtIn(value, kind);
      const added = [...addedNames(value, kind), ...Object.getOwnPropertySymbols(value)];
      if (added.length > 0) node = yield* this.extend(node, value, added);
    } else {
      const registration = classWith(prototype);
      if (registration) node = yield* this.instance(value, registration, place);
      else if (codec.isError(value)) node = yield* this.error(value);
      else throw refuseInstance(value);
    }
    this.nodes[place] = node;
    this.leadsTo[place] = this.earliest < place ? this.earliest : NOWHERE;
    this.earliest = Math.min(outer, this.leadsTo[place]);
    return place;
  }

  private add(value: unknown, node: string): number {
    const place = this.nodes.push(node) - 1;
    this.values.push(value);
    this.leadsTo.push(place);
    this.places.set(value, place);
    return place;
  }

  private *builtIn(value: object, kind: string): Writing {
    switch (kind) {
      case 'Array':
        if (!Array.isArray(value)) throw new Refusal('it only inherits from Array');
        return yield* this.array(value);
      case 'Map':
        return yield* this.map(value as Map<unknown, unknown>);
      case 'Set':
        return yield* this.set(value as Set<unknown>);
      case 'Date':
        return `["Date","${Number.isNaN((value as Date).getTime()) ? '' : (value as Date).toISOString()}"]`;
      case 'RegExp': {
        const { source, flags } = value as RegExp;
        return `["RegExp",${quote(source)}${flags && `,"${flags}"`}]`;
      }
      case 'Buffer':
        return `["Buffer",${yield [(value as Buffer).toString('base64')]}]`;
      case 'ArrayBuffer':
        return bufferNode(value as ArrayBuffer);
    }
    if (VIEWS.has(kind)) return `["${kind}",${yield bufferOf(value as ArrayBufferView)}]`;
    return BOXES.has(kind) ? `["Object",${yield value.valueOf()}]` : `["${kind}",${quote(value.toString())}]`;
  }

  private *array(array: readonly unknown[]): Writing {
    const { length } = array;
    const names = Object.getOwnPropertyNames(array);
    const items = names.lastIndexOf('length');
    const sparse = isSparse(length, items);
    const places = sparse ? [Place.Sparse, length] : [];
    for (let n = 0; n < (sparse ? items : length); n++) {
      const index = sparse ? Number(names[n]) : n;
      if (sparse) places.push(index);
      this.path.push(index);
      places.push(items === length || Object.hasOwn(array, index) ? yield array[index] : Place.Hole);
      this.path.pop();
    }
    return `[${places.join(',')}]`;
  }

  private *map(map: Map<unknown, unknown>): Writing {
    let node = '["Map"';
    for (const [mapKey, item] of map) {
      this.path.push({ mapKey });
      node += `,${yield mapKey},${yield item}`;
      this.path.pop();
    }
    return `${node}]`;
  }

  private *set(set: Set<unknown>): Writing {
    let node = '["Set"';
    let index = 0;
    for (const item of set) {
      this.path.push(IN_SET, index++);
      node += `,${yield item}`;
      this.path.length -= 2;
    }
    return `${node}]`;
  }

  private *instance(value: object, { name, encode }: Registration, place: number): Writing {
    let stored: unknown;
    try {
      stored = encode(value);
    } catch (cause) {
      throw new Refusal(`the encode of class ${name} threw: ${messageOf(cause)}`, { cause });
    }
    this.path.push(IN_ENCODED);
    const node = `["Instance",${quote(name)},${yield stored}]`;
    this.path.pop();
    // Its `decode` would have to be given a value that already holds its result.
    if (this.earliest <= place) throw new Refusal(`what the encode of class ${name} gave leads back to the instance`);
    return codec.isError(value) ? yield* this.extend(node, value, ['stack']) : node;
  }

  private *error(error: Error): Writing {
    if (this.isRecord) throw new Refusal('a record holds errors only as its fields');
    let text: string;
    try {
      text = new Writer(true).write(recordOf(error));
    } catch {
      // Field by field, then, which keeps all that can be kept.
      const outline = new Writer(true).write(codec.outlineError(error));
      return yield* this.extend(`["Error",${yield [outline]}]`, error, fieldKeysOf(error));
    }
    return `["Error",${yield [text]}]`;
  }

  /**
   * Adds properties to a node. Two kinds are left out with a warning if they cannot be stored: an error's, since a fault
   * must be recorded, and hidden ones, which libraries put on plain data for their own use.
   */
  private *extend(node: string, owner: object, keys: readonly Key[]): Writing {
    const isError = codec.isError(owner);
    const omitted: Key[] = [];
    let properties = '';
    for (const key of keys) {
      const enumerable = isEnumerable(owner, key);
      const undo = this.checkpoint();
      try {
        if (typeof key === 'symbol') throw new Refusal(`it has the key ${String(key)}`);
        if (!isError && !enumerable && Object.getOwnPropertyDescriptor(owner, key)?.get) {
          throw new Refusal('a hidden getter is not data, and may have effects');
        }
        this.path.push(key);
        properties += `,${quote(key)},${enumerable},${yield Reflect.get(owner, key)}`;
        this.path.pop();
      } catch (refusal) {
        // In a record, it may be an error that only the record has no room for.
        if (this.isRecord || (enumerable && !isError)) throw refusal;
        undo();
        omitted.push(key);
      }
    }
    if (omitted.length > 0) this.warnings.push(omissionWarning(owner, omitted));
    return properties ? `["Extended",${node}${properties}]` : node;
  }

  /** Gives a function that forgets all that has been written since. */
  private checkpoint(): () => void {
    const { nodes, path, warnings, earliest } = this;
    const [written, depth, warned] = [nodes.length, path.length, warnings.length];
    return () => {
      for (const value of this.values.splice(written)) this.places.delete(value);
      nodes.length = this.leadsTo.length = written;
      path.length = depth;
      warnings.length = warned;
      this.earliest = earliest;
    };
  }
}
