import { NotCloneableError, registerError } from 'callboard';
import { expect, test } from 'vitest';
import { failure, open } from '../support/dispatcher.js';
import { echo, fail, hold, leftBehind, moveBack, PaymentError, returnFunction, where } from './fixtures/jobs.js';
import { arrival, latch, release } from './fixtures/latch.js';

test('W2: an error keeps its name, stack, cause and cloneable properties, and its nearest known class', async () => {
  const error = await failure(open().dispatch(fail, 'subclass'));
  expect(error).toBeInstanceOf(RangeError);
  expect(error).toMatchObject({ name: 'QuotaError', message: 'over quota', code: 'E_QUOTA' });
  expect(error.used).toEqual(new Map([['disk', 2n]]));
  expect(error.cause).toStrictEqual(new TypeError('root'));
  expect(error.stack).toMatch(/failOnThread.*jobs\.js/);
});

test('W2: a thrown string, an AggregateError and a registered class arrive as they were', async () => {
  const dispatcher = open();
  registerError(PaymentError);
  expect(await failure(dispatcher.dispatch(fail, 'string'))).toBe('just a string');
  expect((await failure(dispatcher.dispatch(fail, 'aggregate'))).errors).toStrictEqual([new TypeError('a'), 'b']);
  expect(await failure(dispatcher.dispatch(fail, 'registered'))).toBeInstanceOf(PaymentError);
});

test('C2: an AbortError that nobody asked for is a fault', async () => {
  const task = open().dispatch(fail, 'abort');
  expect(await failure(task)).toBeInstanceOf(DOMException);
  expect(task.state).toBe('faulted');
});

test('W2: a function as input or result faults only its job, and the thread lives', async () => {
  const dispatcher = open({ threads: 1 });
  const thread = await dispatcher.dispatch(where);
  const tasks = [
    dispatcher.dispatch(echo, () => {}),
    dispatcher.dispatch(echo, { run() {} }, { transfer: [new ArrayBuffer(1)] }),
    dispatcher.dispatch(returnFunction),
  ];
  for (const error of await Promise.all(tasks.map(failure))) expect(error).toBeInstanceOf(NotCloneableError);
  expect(await dispatcher.dispatch(where)).toBe(thread);
});

test.each([0, 5, 300_000])('W2: a Buffer of %i bytes stays a Buffer, and brings no other bytes', async (length) => {
  const buffer = Buffer.from('x'.repeat(length));
  const result = await open().dispatch(echo, buffer);
  expect(Buffer.isBuffer(result) && result.equals(buffer)).toBe(true);
  expect(result.buffer.byteLength).toBe(length);
});

test('the input is copied at the call', async () => {
  const dispatcher = open();
  const inputs = [[1], new Uint8Array([1]), Buffer.from([1]), [1n]];
  const tasks = inputs.map((input) => dispatcher.dispatch(echo, input));
  for (const input of inputs) input[0] = 2;
  expect((await Promise.all(tasks)).map((result) => result[0])).toEqual([1, 1, 1, 1n]);
});

test('buffers move to the thread and back', async () => {
  const dispatcher = open({ threads: 1 });
  const bytes = new Uint8Array(4);
  expect(await dispatcher.dispatch(moveBack, bytes, { transfer: [bytes.buffer] })).toEqual(Uint8Array.of(7, 7, 7, 7));
  expect([bytes.length, await dispatcher.dispatch(leftBehind)]).toEqual([0, 0]);
});

test('the plain parts of an input with buffers to transfer are copied at the call too', async () => {
  const dispatcher = open({ threads: 1 });
  const input = { tags: [0], bytes: undefined, self: undefined };
  input.self = input;
  const tasks = [1, 2].map((n) => {
    input.tags[0] = n;
    input.bytes = Uint8Array.of(n);
    return dispatcher.dispatch(echo, input, { transfer: [input.bytes.buffer] });
  });
  const seen = (await Promise.all(tasks)).map((got) => [got.tags[0], got.bytes[0], got.self === got]);
  expect(seen).toEqual([
    [1, 1, true],
    [2, 2, true],
  ]);
});

test('a job cancelled in the queue leaves its buffers with the caller', async () => {
  const dispatcher = open({ threads: 1 });
  const [at, bytes] = [latch(), new Uint8Array(4)];
  dispatcher.dispatch(hold, at);
  const task = dispatcher.dispatch(moveBack, bytes, { transfer: [bytes.buffer] });
  await arrival(at);
  task.cancel();
  release(at);
  expect(bytes.length).toBe(4);
});

test('large inputs that wait together, and follow one another, each keep their own bytes', async () => {
  const dispatcher = open({ threads: 1 });
  const bytes = new Uint8Array(200_000);
  for (const lengths of [[200_000], [150_000, 200_000, 120_000], [199_999, 130_000]]) {
    const tasks = lengths.map((length) => dispatcher.dispatch(echo, bytes.fill(length % 251).slice(0, length)));
    for (const [index, result] of (await Promise.all(tasks)).entries()) {
      expect([result.buffer.byteLength, new Set(result)]).toEqual([lengths[index], new Set([lengths[index] % 251])]);
    }
  }
});
