import { expect, test } from 'vitest';
import { failure, open } from '../support/dispatcher.js';
import { numbers, where, yieldEach } from './fixtures/jobs.js';
import { arrival, latch } from './fixtures/latch.js';

async function collect(stream, values = []) {
  for await (const value of stream) values.push(value);
  return values;
}

test.each([1, undefined])('a stream gives every value in order (buffer: %s)', async (buffer) => {
  expect(await collect(open().stream(numbers, { length: 2_000 }, { buffer }))).toEqual([...Array(2_000).keys()]);
});

test('a stream starts nothing until its loop begins', async () => {
  const dispatcher = open();
  dispatcher.stream(numbers, { length: 1 });
  await dispatcher.yield();
  expect(dispatcher.stats()).toMatchObject({ threads: 0, pending: 0 });
});

test('a slow consumer pauses the producer, and leaving the loop cancels it on a thread that lives', async () => {
  const dispatcher = open({ threads: 1 });
  const [thread, made, unwound] = [await dispatcher.dispatch(where), latch(), latch()];
  for await (const value of dispatcher.stream(numbers, { length: Infinity, made, unwound }, { grace: Infinity })) {
    await arrival(made, value + 17);
    if (value === 3) break;
  }
  expect([made[0], unwound[0], dispatcher.stats().cancelled]).toEqual([20, 1, 1]);
  expect(await dispatcher.dispatch(where)).toBe(thread);
});

test.each([
  ['throws', numbers, { length: 9, failAt: 2 }, { message: 'no 2' }],
  ['exits', yieldEach, [0, 1, 'exit'], { code: 'ERR_THREAD_CRASHED' }],
  ['yields a function', yieldEach, [0, 1, 'function'], { code: 'ERR_NOT_CLONEABLE' }],
])('when the producer %s, the loop gets its values and then the fault', async (_, job, input, error) => {
  const values = [];
  expect(await failure(collect(open().stream(job, input), values))).toMatchObject(error);
  expect(values).toEqual([0, 1]);
});

test('a signal ends the loop with the cancellation', async () => {
  const controller = new AbortController();
  const stream = open().stream(yieldEach, [0, 'hang'], { signal: controller.signal });
  const loop = async () => {
    for await (const _ of stream) controller.abort();
  };
  expect(await failure(loop())).toMatchObject({ code: 'ERR_CANCELLED' });
});

test.each([
  ['before', { length: 9, failAt: 1 }, 'no 1'],
  ['after', { length: Infinity, failToUnwind: true }, 'could not close'],
])("L3: a producer's fault %s the loop is left faults the owner", async (_, input, message) => {
  const owner = open().run(async (ctx) => {
    const unwound = latch();
    for await (const _ of ctx.stream(numbers, { ...input, unwound }, { grace: Infinity })) {
      if (input.failAt) await arrival(unwound);
      break;
    }
  });
  expect(await failure(owner)).toMatchObject({ message });
});
