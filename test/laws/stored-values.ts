// Values for law D10, and a comparison that sees all that a store could lose.

import { registerError } from 'callboard';
import { registerClass } from 'callboard/workflow';
import fc from 'fast-check';

class Sealed {
  #content;
  constructor(content) {
    this.#content = content;
  }
  open() {
    return this.#content;
  }
}
registerClass(Sealed, { encode: (sealed) => sealed.open(), decode: (content) => new Sealed(content) });

class Declined extends Error {}
registerError(Declined);

/** It surrounds every view, and is in no value. In base64, three of them read "paWl". */
const OUTSIDE = 0xa5;
export const LEAK = 'paWlpaWl';
const MARGIN = 16;

const views = fc
  .tuple(
    fc.constantFrom(Buffer, Uint8Array, Int16Array, Float64Array, BigInt64Array, DataView),
    fc.array(fc.uint8Array({ minLength: 8, maxLength: 8, max: 99 }), { maxLength: 3 }),
  )
  .map(([View, words]) => {
    const bytes = Buffer.concat(words);
    const memory = new Uint8Array(bytes.length + 2 * MARGIN).fill(OUTSIDE);
    memory.set(bytes, MARGIN);
    const where = [memory.buffer, MARGIN, bytes.length / (View.BYTES_PER_ELEMENT ?? 1)];
    return View === Buffer ? Buffer.from(...where) : new View(...where);
  });

const texts = fc.string({
  unit: fc.constantFrom('a', '\0', '\ud83d', '\ude00', '"', "'", '\\', '<', '\u2028', 'é', '$'),
});
const keys = fc.oneof(texts, fc.constantFrom('__proto__', 'count', 'cause', 'toJSON'));

function define(owner, properties) {
  for (const [key, value, enumerable] of properties)
    Object.defineProperty(owner, key, { value, enumerable, writable: true, configurable: true });
  return owner;
}

/** Values that must come back the same. */
export const { storable } = fc.letrec((tie) => {
  const part = tie('storable');
  const parts = fc.array(part, { maxLength: 3 });
  const properties = fc.array(fc.tuple(keys, part, fc.boolean()), { maxLength: 3 });
  const owners = fc.oneof(
    fc.constantFrom(Object.prototype, null).map((prototype) => Object.create(prototype)),
    fc.sparseArray(part, { maxLength: 30, maxNumElements: 3 }),
    parts.map((items) => new Set(items)),
    fc.array(fc.tuple(part, part), { maxLength: 2 }).map((entries) => new Map(entries)),
    fc.date().map((date) => new Date(date)),
    views,
    fc.tuple(fc.constantFrom(Error, TypeError, Declined), texts).map(([Class, message]) => new Class(message)),
    parts.map((items) => new AggregateError(items, 'several')),
  );
  return {
    storable: fc.oneof(
      { maxDepth: 3 },
      fc.oneof(texts, views, fc.double(), fc.bigInt(), fc.constantFrom(undefined, null, true)),
      { weight: 5, arbitrary: fc.tuple(owners, properties).map(([owner, added]) => define(owner, added)) },
      part.map((content) => new Sealed(content)),
      part.map((shared) => {
        const cycle = { shared };
        return Object.assign(cycle, { list: [cycle] });
      }),
    ),
  };
});

const strangers = fc
  .constantFrom(Array, Map, Set, Date, RegExp, Uint8Array, Object, Sealed)
  .map((Base) => new (class Stranger extends Base {})());
const wrappers = fc.constantFrom(
  (inner, other) => [other, inner],
  (inner, other) => ({ other, inner }),
  (inner, other) => Object.assign([other], { inner }),
  (inner, other) => new Map([[inner, other]]),
  (inner) => new Sealed(inner),
);

/** Values that must be refused. */
export const unstorable = fc
  .tuple(strangers, fc.array(fc.tuple(wrappers, storable), { maxLength: 2 }))
  .map(([stranger, layers]) => layers.reduce((inner, [wrap, other]) => wrap(inner, other), stranger));

function contentOf(value) {
  if (value instanceof Sealed) return [value.open()];
  if (value instanceof Map || value instanceof Set)
    return [...value].flatMap((item) => (value instanceof Map ? item : [item]));
  if (value instanceof Date) return [value.getTime()];
  return ArrayBuffer.isView(value) ? [...new Uint8Array(value.buffer, value.byteOffset, value.byteLength)] : [];
}

/** Plain data that is equal for two values only if they have the same classes, contents, properties and cycles. */
export function anatomyOf(value, ancestors = []) {
  if (typeof value !== 'object' || value === null) return value;
  if (ancestors.includes(value)) return { cycle: ancestors.indexOf(value) };
  const inner = (part) => anatomyOf(part, [...ancestors, value]);
  const shown = Object.keys(value);
  return {
    of: Object.getPrototypeOf(value)?.constructor,
    content: contentOf(value).map(inner),
    properties: Reflect.ownKeys(value).map((key) => [key, shown.includes(key), inner(value[key])]),
  };
}
