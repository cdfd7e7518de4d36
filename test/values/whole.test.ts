import { runInNewContext } from 'node:vm';
import { expect, onTestFinished, test, vi } from 'vitest';
import { copyOf, refusal, textOf, thrownBy, warnings } from './rig.ts';

const hide = (owner, key, value) => Object.defineProperty(owner, key, { value });

test.for([
  [Array],
  [Map],
  [Set],
  [Date],
  [RegExp],
  [Uint8Array],
  [ArrayBuffer],
  [DataView, new ArrayBuffer(1)],
  [URL, 'http://a.test/'],
  [URLSearchParams],
  [Number],
  [Object],
])('an instance of a subclass of %o is refused, with its path', ([Base, ...parts]) => {
  class Special extends Base {}
  const error = thrownBy(() => textOf({ rows: [new Map([['k', new Special(...parts)]])] }));
  expect(error).toMatchObject(refusal('at .rows[0].get("k"):', 'Special', 'registerClass'));
});

class FakeDate {
  [Symbol.toStringTag] = 'Date';
}

test.for([
  ['a subclass of Buffer', Object.setPrototypeOf(Buffer.from('a'), Object.create(Buffer.prototype))],
  ['a class that poses as a built-in one', new FakeDate()],
  ['a class with the name of a built-in one', runInNewContext('new (class Map {})()')],
  ["another realm's subclass", runInNewContext('new (class Rows extends Array {})()')],
  ['an object that only inherits from Map', Object.create(Map.prototype)],
  ['an object that inherits data', Object.create(Object.assign(Object.create(null), { a: 1 }))],
  ['a symbol key', { [Symbol('s')]: 1 }],
  ['a symbol key on an array', Object.assign([], { [Symbol('s')]: 1 })],
  ['a symbol key on long bytes', Object.assign(new Uint8Array(100), { [Symbol('s')]: 1 })],
  ['a method on an array', Object.assign([], { first() {} })],
  ['a boxed symbol', Object(Symbol('s'))],
  ['a promise', Promise.resolve()],
  ['shared memory', new SharedArrayBuffer(1)],
  ['a view of shared memory', new Int32Array(new SharedArrayBuffer(4))],
  ['a getter that throws', Object.defineProperty({}, 'a', { enumerable: true, get: () => JSON.parse('{') })],
])('%s is refused', ([, value]) => {
  expect(thrownBy(() => textOf({ it: value }))).toMatchObject(refusal('at .it', 'registerClass'));
});

test.for([
  ['an array', [1, 2]],
  ['a sparse array', Object.assign([], { 1000: 1 })],
  ['a Map', new Map([[1, 2]])],
  ['a Set', new Set([1])],
  ['a Date', new Date(5)],
  ['a RegExp', /a/g],
  ['a URL', new URL('http://a.test/')],
  ['a boxed string', Object('ab')],
  ['short bytes', Uint8Array.of(1)],
  ['long bytes', new Float64Array(1_000)],
  ['a long Buffer', Buffer.alloc(1_000)],
  ['a DataView', new DataView(new ArrayBuffer(1))],
  ['an ArrayBuffer', new ArrayBuffer(1)],
])('%s keeps the properties that were added to it', ([, value]) => {
  const copy = copyOf(Object.assign(value, { count: 2, self: value }));
  expect([copy.count, copy.self === copy, copy.constructor]).toEqual([2, true, value.constructor]);
  expect(copy).toEqual(value);
});

test('a match keeps its index and groups, and a RegExp its place', () => {
  const pattern = /(?<letter>b)/g;
  const [match, copy] = copyOf([pattern.exec('abc'), pattern]);
  expect([[...match], match.index, match.input, match.groups.letter]).toEqual([['b', 'b'], 1, 'abc', 'b']);
  expect(copy.lastIndex).toBe(2);
});

test('an own key __proto__ stays a key, in its place', () => {
  const text = '{"a":1,"__proto__":{"admin":true},"b":2}';
  const copy = copyOf(JSON.parse(text));
  expect([JSON.stringify(copy), copy.admin, Object.getPrototypeOf(copy)]).toEqual([text, undefined, Object.prototype]);
});

test('a hidden property stays hidden; if it cannot be stored, one warning names it', () => {
  const given = warnings();
  const shared = { n: 1 };
  const make = () => [hide(hide({ a: 1 }, 'tools', { shared, f() {} }), 'count', 3), shared];
  const [copy, after] = copyOf(make());
  copyOf(make());
  expect([Object.keys(copy), copy.count, 'tools' in copy, after]).toEqual([['a'], 3, false, { n: 1 }]);
  expect(given).toEqual([expect.stringContaining('without "tools"')]);
});

test('a getter is read once, and a proxy is stored as what it shows', () => {
  let reads = 0;
  const value = Object.defineProperty({}, 'n', { enumerable: true, get: () => ++reads });
  expect(copyOf([value, new Proxy([1], {}), new Proxy({ a: 1 }, {})])).toStrictEqual([{ n: 1 }, [1], { a: 1 }]);
});

test("another realm's values, and a parser's dictionaries, are kept", () => {
  const foreign = runInNewContext('({ list: [new Map([[1, new Date(5)]]), /a/, new Set([Uint8Array.of(1)])] })');
  expect(copyOf(foreign)).toStrictEqual({ list: [new Map([[1, new Date(5)]]), /a/, new Set([Uint8Array.of(1)])] });
  expect(copyOf(Object.assign(Object.create(Object.create(null)), { a: 1 }))).toStrictEqual({ a: 1 });
});

test('a date of fake timers is a date', () => {
  const given = warnings();
  vi.useFakeTimers({ now: 5 });
  onTestFinished(() => void vi.useRealTimers());
  expect([textOf(new Date()), given]).toEqual(['[["Date","1970-01-01T00:00:00.005Z"]]', []]);
});

test('a view is stored with its own bytes only', () => {
  const { buffer } = Uint8Array.of(9, 9, 1, 2, 9, 9);
  const views = copyOf([new Uint8Array(buffer, 2, 2), new Uint16Array(buffer, 2, 1), new DataView(buffer, 2, 2)]);
  for (const view of views) expect([...new Uint8Array(view.buffer)]).toEqual([1, 2]);
});

test('a resizable buffer stays resizable', () => {
  const buffer = new ArrayBuffer(2, { maxByteLength: 8 });
  new Uint8Array(buffer).set([1, 2]);
  const copy = copyOf(buffer);
  expect([copy.maxByteLength, [...new Uint8Array(copy)]]).toEqual([8, [1, 2]]);
});

test('nesting far deeper than the call stack is kept, and nesting without end is refused', () => {
  let list = null;
  for (let n = 0; n < 50_000; n++) list = { next: list };
  let length = 0;
  for (let link = copyOf(list); link; link = link.next) length++;
  expect(length).toBe(50_000);
  const endless = () => Object.defineProperty({}, 'next', { enumerable: true, get: endless });
  const error = thrownBy(() => textOf(endless()));
  expect(error).toMatchObject(refusal('nested more than 100000 deep'));
  expect(error.message.length).toBeLessThan(600);
});
