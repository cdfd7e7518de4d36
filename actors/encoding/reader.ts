// Reads the format of format.ts.

import { defaultParseOperations as make, unflatten } from 'devalue';
import { codec, type ErrorRecord, isThenable, messageOf } from '../../core/index.js';
import { VIEWS } from './built-ins.js';
import { classNamed } from './classes.js';
import { DEEP, type Descent, descend, type Visitor } from './descend.js';
import { NotStorableError } from './errors.js';
import { Place } from './format.js';

/** Yields places, gets their values, and ends with the value of a node. */
type Reading = Descent<number, unknown>;
type Properties = Record<string, unknown>;

const UNREAD = Symbol('unread');

function malformed(): never {
  throw new Error('it is not in the format of stored values');
}

function instantiate(name: string, stored: unknown): unknown {
  const registration = classNamed(name);
  const problem = `A stored instance of ${name} cannot be read`;
  if (!registration) {
    const advice = `Call registerClass for ${name} in each process and thread that reads it.`;
    throw new NotStorableError(`${problem}: the class is not registered here. ${advice}`);
  }
  try {
    const instance = registration.decode(stored);
    if (Object(instance) === instance && !isThenable(instance)) return instance;
    throw new TypeError('It must return the instance, and cannot be async.');
  } catch (cause) {
    const message = `${problem}: the decode that registerClass was given failed: ${messageOf(cause)}`;
    throw new NotStorableError(message, { cause });
  }
}

/** Reads one value. */
export class Reader implements Visitor<number, unknown> {
  private readonly nodes: unknown[];
  private readonly values: unknown[];
  private readonly root: number;

  /** If it `isLenient`, an instance that cannot be made is read as plain data. `errors` gets each error that is read. */
  constructor(
    text: string,
    private readonly isLenient: boolean,
    private readonly errors: Error[] = [],
  ) {
    const parsed: unknown = JSON.parse(text);
    this.nodes = Array.isArray(parsed) ? parsed : [];
    this.root = typeof parsed === 'number' ? parsed : 0;
    this.values = this.nodes.map(() => UNREAD);
  }

  read(): unknown {
    return descend(this.root, this);
  }

  shallow(place: number): unknown {
    if (typeof place !== 'number') malformed();
    if (place < 0) return place === Place.Undefined ? undefined : unflatten(place);
    const node = this.nodes[place];
    if (node === undefined) malformed();
    if (typeof node !== 'object' || node === null) return node;
    return this.values[place] === UNREAD ? DEEP : this.values[place];
  }

  /** Each container is noted at its place before it is filled, since its parts may lead back to it. */
  deep(place: number, node = this.nodes[place]): Reading {
    if (!Array.isArray(node)) return this.object(place, node as Properties);
    return typeof node[0] === 'string' ? this.tagged(place, node) : this.array(place, node);
  }

  private *object(place: number, node: Properties): Reading {
    // `JSON.parse` has made an object with the right keys.
    this.values[place] = node;
    for (const key of Object.keys(node)) node[key] = yield node[key] as number;
    return node;
  }

  private *array(place: number, node: number[]): Reading {
    const isSparse = node[0] === Place.Sparse;
    const array: unknown[] = isSparse ? make.createSparseArray(node[1] as number) : new Array(node.length);
    this.values[place] = array;
    if (isSparse) for (let at = 2; at < node.length; at += 2) array[Number(node[at])] = yield node[at + 1] as number;
    else for (let at = 0; at < node.length; at++) if (node[at] !== Place.Hole) array[at] = yield node[at] as number;
    return array;
  }

  private *tagged(place: number, node: unknown[]): Reading {
    const tag = node[0] as string;
    const places = node as number[];
    const first = node[1] as number;
    const note = <T>(value: T): T => (this.values[place] = value);
    switch (tag) {
      case 'Date':
        return note(new Date(node[1] as string));
      case 'null': {
        const object: Properties = note(Object.create(null));
        for (let at = 1; at < node.length; at += 2) object[node[at] as string] = yield places[at + 1] as number;
        return object;
      }
      case 'Map': {
        const map = note(new Map());
        for (let at = 1; at < node.length; at += 2) map.set(yield places[at] as number, yield places[at + 1] as number);
        return map;
      }
      case 'Set': {
        const set = note(new Set());
        for (let at = 1; at < node.length; at++) set.add(yield places[at] as number);
        return set;
      }
      case 'Object':
        return note(Object(yield first));
      case 'Buffer':
        return note(Buffer.from(((yield first) as [string])[0], 'base64'));
      case 'Resizable': {
        const bytes = Buffer.from(node[1] as string, 'base64');
        const buffer = note(new ArrayBuffer(bytes.length, { maxByteLength: node[2] as number }));
        new Uint8Array(buffer).set(bytes);
        return buffer;
      }
      case 'Error':
        return note(this.error(((yield first) as [string])[0]));
      case 'Instance':
        return note(this.instance(node[1] as string, yield node[2] as number));
      case 'Extended':
        return yield* this.extended(place, node);
    }
    if (!VIEWS.has(tag)) return note(unflatten([node]));
    return note(make.fromViewInfo(tag as 'Uint8Array', (yield first) as ArrayBuffer, places[2], places[3]));
  }

  private *extended(place: number, node: unknown[]): Reading {
    const owner = (yield* this.deep(place, node[1])) as object;
    for (let at = 2; at < node.length; at += 3) {
      const key = node[at] as string;
      const value = yield node[at + 2] as number;
      const property = { value, enumerable: node[at + 1] === true, writable: true, configurable: true };
      // The `lastIndex` of a RegExp can only be assigned.
      if (!Reflect.defineProperty(owner, key, property)) Reflect.set(owner, key, value);
    }
    return owner;
  }

  private error(text: string): Error {
    const revived = new Map<ErrorRecord, Error>();
    const error = codec.reviveError(new Reader(text, this.isLenient).read() as ErrorRecord, revived);
    for (const each of revived.values()) this.errors.push(each);
    return error;
  }

  private instance(name: string, stored: unknown): unknown {
    try {
      return instantiate(name, stored);
    } catch (error) {
      if (this.isLenient) return { $class: name, value: stored };
      throw error;
    }
  }
}
