import { deepStrictEqual } from 'node:assert';
import { MessageChannel } from 'node:worker_threads';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createPipeMemory, PipeReader, PipeWriter } from '../../core/threads/channel/pipe.js';
import { copy, pack } from '../../core/threads/codec/codec.js';
import { open } from '../support/dispatcher.js';
import { echo } from './fixtures/jobs.js';

const text = fc.string({ unit: fc.nat(0xffff).map((code) => String.fromCharCode(code)), maxLength: 100, size: 'max' });
const anything = fc.anything({
  maxDepth: 3,
  key: fc.oneof(fc.string(), fc.constantFrom('__proto__', 'toJSON', '0')),
  withBigInt: true,
  withBoxedValues: true,
  withMap: true,
  withSet: true,
  withNullPrototype: true,
  withSparseArray: true,
  withTypedArray: true,
});
const value = fc.oneof(
  anything,
  text,
  fc.double(),
  fc.jsonValue(),
  fc.date({ noInvalidDate: true }).map((date) => ({ date })),
  text.map((key) => ({ [key]: key })),
  fc.uint8Array({ maxLength: 300, size: 'max' }).map((bytes) => Buffer.from(bytes)),
  fc.uint8Array().map((bytes) => bytes.subarray(1)),
  fc.array(fc.integer()).map((list) => Object.assign(list, { named: true })),
  fc.constantFrom([-0], [Number.NaN], { gone: undefined }, /a/gi, 'x'.repeat(70_000)),
);

function expectClone(actual, original) {
  deepStrictEqual(actual, Buffer.isBuffer(original) ? original : structuredClone(original));
}

function pipe(bytes) {
  const { port1, port2 } = new MessageChannel();
  onTestFinished(() => port1.close());
  const memory = createPipeMemory(bytes);
  return { writer: new PipeWriter(memory, port1), reader: new PipeReader(memory, port2), port: port1 };
}

test.each([64, 512, 8_192])('W2: values cross a ring of %i bytes as structuredClone would, in order', (bytes) => {
  const burst = fc.record({ values: fc.array(value, { maxLength: 12 }), reads: fc.nat(12) });
  const property = fc.property(fc.array(burst, { maxLength: 20, size: 'max' }), (bursts) => {
    const { writer, reader } = pipe(bytes);
    const sent = [];
    let received = 0;
    const read = (most) => {
      for (let left = most; left > 0 && reader.next(); left--, received++) {
        deepStrictEqual([reader.kind, reader.ticket], [received % 20, received]);
        expectClone(reader.take(), sent[received]);
      }
    };
    for (const { values, reads } of bursts) {
      for (const item of values) {
        writer.write(sent.length % 20, sent.length, copy(pack(item)));
        sent.push(item);
      }
      read(reads);
    }
    read(Infinity);
    expect(received).toBe(sent.length);
  });
  fc.assert(property, { seed: bytes, numRuns: 100 });
});

test.each(['thread', 'process'])(
  'W2: each input of a burst reaches its %s as it was at the call',
  async (isolation) => {
    const dispatcher = open({ isolation });
    const inputAt = (n) => ({ n, list: [`item ${n}`, n / 7] });
    const input = {};
    const tasks = Array.from({ length: 3_000 }, (_, n) => dispatcher.dispatch(echo, Object.assign(input, inputAt(n))));
    expect(await Promise.all(tasks)).toEqual(tasks.map((_, n) => inputAt(n)));
  },
);

test('small values use the port only while the ring is full, lap after lap', () => {
  const { writer, reader, port } = pipe(256);
  const posted = vi.spyOn(port, 'postMessage');
  for (const length of [3, 100, 3, 3, 3, 3, 3, 100, 3]) {
    posted.mockClear();
    const [sent, received] = [[...Array(length).keys()], []];
    for (const number of sent) writer.write(1, 0, number);
    while (reader.next()) received.push(reader.take());
    expect(received).toEqual(sent);
    expect(posted.mock.calls.length > 0).toBe(length === 100);
  }
});

test('W2: shared and cyclic references survive', async () => {
  const dispatcher = open();
  const shared = { n: 1 };
  const [a, b] = await dispatcher.dispatch(echo, [shared, shared]);
  expect(a).toBe(b);
  const cycle = await dispatcher.dispatch(echo, Object.assign(shared, { self: shared }));
  expect(cycle.self).toBe(cycle);
});

test('W2: values go to a real thread and back as structuredClone would carry them', async () => {
  const dispatcher = open();
  const property = fc.asyncProperty(fc.array(value, { maxLength: 40, size: 'max' }), async (values) => {
    const results = await Promise.all(values.map((item) => dispatcher.dispatch(echo, item)));
    for (const [i, result] of results.entries()) expectClone(result, values[i]);
  });
  await fc.assert(property, { seed: 1, numRuns: 150 });
});
