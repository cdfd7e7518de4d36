// Between processes, a structured clone is V8's own serialization. That knows nothing of what Node adds to a clone.

import type * as V8 from 'node:v8';
import { builtIn } from '../../libraries.js';
import { builtInOf } from '../../realm.js';
import { Format, type Packed, Parcel } from './codec.js';
import { objectsOf } from './walk.js';

/** The classes whose instances V8 serializes as structuredClone would. */
const harmless = new WeakSet<object>([Buffer.prototype]);

export function onlyForThreads(what: string): TypeError {
  return new TypeError(`${what} can go to a thread, but not to another process: isolation 'process' shares no memory.`);
}

/** V8 would take a `Blob`, a port or a key for an object with no properties, and write nothing for compiled code. */
function refuseNodeObjects(payload: object): void {
  for (const value of objectsOf(payload)) {
    const prototype: object | null = Object.getPrototypeOf(value);
    if (!prototype || harmless.has(prototype)) continue;
    if (builtInOf(prototype) === 'Module') throw onlyForThreads('A WebAssembly.Module');
    const cloned = builtInOf(prototype) ? prototype : Object.getPrototypeOf(structuredClone(value));
    if (!builtInOf(cloned)) throw onlyForThreads(`A ${cloned.constructor.name}`);
    harmless.add(prototype);
  }
}

/** The bytes of a parcel that goes by structured clone; nothing for any other. Throws if it cannot leave the process. */
export function serialize(packed: Packed): Buffer | undefined {
  if (packed instanceof Parcel && (packed.format === Format.Flat || packed.isBytes)) return undefined;
  const payload = packed instanceof Parcel ? packed.payload : packed;
  if (typeof payload === 'object' && payload !== null) refuseNodeObjects(payload);
  const serializer = Object.assign(new (builtIn<typeof V8>('v8').Serializer)(), {
    _getSharedArrayBufferId(): never {
      throw onlyForThreads('A SharedArrayBuffer');
    },
  });
  serializer.writeHeader();
  serializer.writeValue(payload);
  return serializer.releaseBuffer();
}

export function deserialize(bytes: Uint8Array): unknown {
  const deserializer = new (builtIn<typeof V8>('v8').Deserializer)(bytes);
  deserializer.readHeader();
  return deserializer.readValue();
}
