import { readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { runInNewContext } from 'node:vm';
import { expect, test } from 'vitest';
import { decode, decodeLeniently, encodeThrown } from '../../actors/encoding/values.ts';
import { registerError, TimeoutError } from '../../index.ts';
import { failure } from '../support/dispatcher.ts';
import { copyOf, refusal, thrownBy, warnings } from './rig.ts';

const rethrown = (thrown, most = Infinity) => decode(encodeThrown(thrown, most));

test('an error keeps fields that hold bytes, other errors and itself, at any depth', () => {
  const given = warnings();
  const error = new Error('outer');
  const rows = Object.assign([new RangeError('row')], { count: 1 });
  error.details = { error, rows, inner: new TypeError('inner'), body: Buffer.from('oops') };
  const copy = rethrown(error);
  expect(copy.details.error).toBe(copy);
  expect(copy.details).toMatchObject({ inner: new TypeError('inner'), body: Buffer.from('oops') });
  expect([copy.details.rows.count, copy.details.rows[0], copy.stack, given]).toEqual([1, rows[0], error.stack, []]);
});

test.for([rethrown, copyOf])('fields that cannot be stored are left out, with one warning: %o', (store) => {
  const given = warnings();
  const key = `${store.name}Socket`;
  const make = () => Object.assign(new Error('down'), { [key]: new (class Socket {})(), retry() {}, code: 'E_DOWN' });
  store(make());
  expect({ ...store(new Error('outer', { cause: make() })).cause }).toEqual({ code: 'E_DOWN' });
  expect(given).toEqual([expect.stringContaining(`without "${key}", "retry"`)]);
});

test('a long chain of causes is kept to its end', () => {
  let error = new Error('first');
  for (let n = 0; n < 500; n++) error = new Error('next', { cause: error });
  let copy = rethrown(error);
  for (let n = 0; n < 500; n++) copy = copy.cause;
  expect(copy.message).toBe('first');
});

test('whatever is thrown has a stored form', () => {
  const given = warnings();
  const { proxy, revoke } = Proxy.revocable(new Error('gone'), {});
  revoke();
  for (const thrown of [proxy, Symbol('s'), new (class Odd {})(), 'x'.repeat(2_000)])
    expect(rethrown(thrown, 1_000)).toMatchObject(refusal('A thrown value'));
  const large = Object.assign(runInNewContext('new Error("large")'), { code: 7, body: 'x'.repeat(20_000) });
  const excerpt = rethrown(large, 10_000);
  expect([excerpt.message, { ...excerpt }]).toEqual(['large', { code: 7 }]);
  expect(given).toEqual([expect.stringContaining('excerpt')]);
});

test('an error that loses its class warns once, where it is read for use', () => {
  const given = warnings();
  class Base extends Error {}
  class Lost extends Base {}
  const text = encodeThrown(new Error('outer', { cause: new Lost('a') }), Infinity);
  decodeLeniently(text);
  expect(given).toEqual([]);
  decode(text);
  rethrown(new Lost('b'));
  expect(given).toEqual([expect.stringContaining('registerError(Lost)')]);
});

test("errors that are registered, built in, ours or Node's give no warning", async () => {
  const given = warnings();
  class Known extends Error {}
  registerError(Known);
  const errors = [
    new Known('a'),
    new TimeoutError('b'),
    AbortSignal.abort().reason,
    runInNewContext('new TypeError("c")'),
    thrownBy(() => readFileSync(new URL('missing', import.meta.url))),
    thrownBy(() => Buffer.alloc(-1)),
    await failure(setTimeout(1, 0, { signal: AbortSignal.abort() })),
  ];
  for (const error of errors) expect(rethrown(error)).toMatchObject({ name: error.name, message: error.message });
  expect(given).toEqual([]);
});
