// Writes the format of format.ts. `devalue` would write the same text for ordinary values, but it takes a subclass for
// its parent, skips added properties and stores the whole buffer behind a view.

import { isSharedArrayBuffer } from 'node:util/types';
import { codec, messageOf } from '../../core/index.js';
import { addedKeys, kindOf, namesOf, TEXTS, VIEWS } from './built-ins.js';
import { classWith, type Registration } from './classes.js';
import { DEEP, type Descent, descend, type Visitor } from './descend.js';
import { fieldKeysOf, isEnumerable, recordOf } from './error-record.js';
import { Place, quote, quoteKey } from './format.js';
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

/** The node of a built-in object, if it has no parts. */
function leafNode(value: object, kind: string): string | undefined {
  switch (kind) {
    case 'Date':
      return `["Date","${Number.isNaN((value as Date).getTime()) ? '' : (value as Date).toISOString()}"]`;
    case 'RegExp': {
      const { source, flags } = value as RegExp;
      return `["RegExp",${quote(source)}${flags && `,"${flags}"`}]`;
    }
    case 'ArrayBuffer': {
      const { resizable, maxByteLength } = value as ArrayBuffer;
      const bytes = Buffer.from(value as ArrayBuffer).toString('base64');
      return resizable ? `["Resizable","${bytes}",${maxByteLength}]` : `["ArrayBuffer","${bytes}"]`;
    }
    default:
      return TEXTS.has(kind) ? `["${kind}",${quote(value.toString())}]` : undefined;
  }
}

/** Whether an object's node has room for all that it holds. */
const hasOnly = (object: object, keys: readonly string[]): boolean =>
  Object.getOwnPropertyNames(object).length === keys.length &&
  Object.getOwnPropertySymbols(object).length === 0 &&
  !keys.includes('__proto__');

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
  /** What has been given a place since the first checkpoint. */
  private journal: unknown[] | undefined = undefined;
  private readonly places = new Map<unknown, number>();
  /** For an unfinished node, its own place. For a finished one, the first node then unfinished that it leads to. */
  private readonly leadsTo: number[] = [];
  /** The first unfinished node that the node in hand leads to. */
  private earliest = NOWHERE;

  constructor(
    private readonly isRecord = false,
    private readonly sortsKeys = false,
  ) {}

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
    // Plain objects are most of most values, so they have no generator of their own, and yield only what has parts.
    if (kind === 'Object') {
      if (typeof value.then === 'function') throw new Refusal('it is a thenable');
      const keys = Object.keys(value);
      if (this.sortsKeys) keys.sort();
      if (hasOnly(value, keys)) {
        node = prototype ? '{' : '["null"';
        for (let n = 0; n < keys.length; n++) {
          const key = keys[n] as string;
          this.path.push(key);
          const part = value[key];
          const found = this.shallow(part);
          node += n > 0 || !prototype ? `,${quoteKey(key)}` : quoteKey(key);
          node += (prototype ? ':' : ',') + (found === DEEP ? yield part : found);
          this.path.pop();
        }
        node += prototype ? '}' : ']';
      } else node = yield* this.extend(prototype ? '{}' : '["null"]', value, Reflect.ownKeys(value));
    } else if (kind) {
      const names = namesOf(value, kind);
      node =
        leafNode(value, kind) ?? (yield* kind === 'Array' ? this.array(value, names) : this.container(value, kind));
      const added = addedKeys(value, kind, names);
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
    this.journal?.push(value);
    this.leadsTo.push(place);
    this.places.set(value, place);
    return place;
  }

  private *container(value: object, kind: string): Writing {
    if (kind === 'Map') return yield* this.map(value as Map<unknown, unknown>);
    if (kind === 'Set') return yield* this.set(value as Set<unknown>);
    if (kind === 'Buffer') return `["Buffer",${yield [(value as Buffer).toString('base64')]}]`;
    if (VIEWS.has(kind)) return `["${kind}",${yield bufferOf(value as ArrayBufferView)}]`;
    return `["Object",${yield value.valueOf()}]`;
  }

  private *array(array: object, names: readonly string[]): Writing {
    if (!Array.isArray(array)) throw new Refusal('it only inherits from Array');
    const { length } = array;
    const items = names.lastIndexOf('length');
    const sparse = isSparse(length, items);
    let node = sparse ? `[${Place.Sparse},${length}` : '[';
    for (let n = 0; n < (sparse ? items : length); n++) {
      const index = sparse ? Number(names[n]) : n;
      if (sparse) node += `,${index},`;
      else if (n > 0) node += ',';
      this.path.push(index);
      const part: unknown = array[index];
      const found = items === length || Object.hasOwn(array, index) ? this.shallow(part) : Place.Hole;
      node += found === DEEP ? yield part : found;
      this.path.pop();
    }
    return `${node}]`;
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
    const journal = (this.journal ??= []);
    const [written, noted, depth, warned] = [nodes.length, journal.length, path.length, warnings.length];
    return () => {
      for (const value of journal.splice(noted)) this.places.delete(value);
      nodes.length = this.leadsTo.length = written;
      path.length = depth;
      warnings.length = warned;
      this.earliest = earliest;
    };
  }
}
