import { setImmediate } from 'node:timers/promises';
import { parallelForEach, parallelMap, parallelStream } from 'callboard';
import { describe, expect, test } from 'vitest';
import { failure, gate, next, open } from '../support/dispatcher.js';
import { arrival, latch, release } from '../threads/fixtures/latch.js';
import { held, same, scripted, sometimesLater, square } from './fixtures/loop-jobs.js';

const upTo = (length) => [...Array(length).keys()];

/** Numbers that tell how many have been read, and when they are closed. They throw at `failsAt`. */
function numbers(kind, { length = Infinity, failsAt = -1 } = {}) {
  const source = { read: 0, closed: gate(), items: undefined };
  function* generate() {
    try {
      while (source.read < length) {
        if (source.read === failsAt) throw new Error('unreadable');
        yield source.read++;
      }
    } finally {
      source.closed.open(true);
    }
  }
  async function* generateLater() {
    for (const n of generate()) yield kind === 'slow async' ? setImmediate(n) : n;
  }
  source.items = kind === 'sync' ? generate() : generateLater();
  return source;
}

/** Resolves once a stream's loop waits for its consumer: no chunk is out, and its source is not being read. */
async function paused(dispatcher, source) {
  for (let seen = -1; seen !== source.read || dispatcher.stats().busyThreads + dispatcher.stats().queued > 0; ) {
    seen = source.read;
    await setImmediate();
    await setImmediate();
  }
}

test('an array maps in order, whether or not an iteration awaits', async () => {
  expect(await parallelMap(open(), upTo(20_000), sometimesLater)).toEqual(upTo(20_000));
});

describe.each(['sync', 'async', 'slow async'])('%s items', (kind) => {
  test('map in order', async () => {
    const { items } = numbers(kind, { length: 3_000 });
    expect(await parallelMap(open(), items, square)).toEqual(upTo(3_000).map((n) => n * n));
  });

  test('are read only as threads need them', async () => {
    const [source, data] = [numbers(kind, { length: 100 }), latch()];
    const task = parallelForEach(open(), source.items, held, { data });
    await arrival(data, 2);
    expect(source.read).toBeLessThanOrEqual(3);
    release(data);
    expect((await task).isCompleted).toBe(true);
  });

  test.each(['breaks', 'stops', 'throws'])('are closed when a body %s', async (act) => {
    const source = numbers(kind);
    const task = parallelForEach(open(), source.items, scripted, { data: { [act]: [500] } });
    const outcome = await task.catch((error) => error.indices);
    expect(outcome).toMatchObject(act === 'throws' ? [500] : { isCompleted: false });
    expect(await source.closed).toBe(true);
  });

  test('are closed by a cancel', async () => {
    const source = numbers(kind);
    const task = parallelForEach(open(), source.items, same);
    await next(task, 'progress');
    task.cancel();
    expect([(await failure(task)).code, await source.closed]).toEqual(['ERR_CANCELLED', true]);
  });

  test('that throw fault the loop at that index, after all the results before it', async () => {
    const values = [];
    const drain = async () => {
      for await (const value of parallelStream(open(), numbers(kind, { failsAt: 700 }).items, same)) values.push(value);
    };
    expect(await failure(drain())).toMatchObject({ indices: [700], errors: [{ message: 'unreadable' }] });
    expect(values).toEqual(upTo(700));
  });

  test('wait for a slow consumer of the stream, and are closed when it leaves', async () => {
    const [dispatcher, source] = [open(), numbers(kind)];
    for await (const value of parallelStream(dispatcher, source.items, same)) {
      if (value % 5_000 > 0) continue;
      await paused(dispatcher, source);
      expect(source.read - value).toBeLessThanOrEqual(6 * 1_024);
      if (value === 10_000) break;
    }
    expect(dispatcher.stats()).toMatchObject({ running: 0, pending: 0 });
    expect(await source.closed).toBe(true);
  });
});

test('an item is run without waiting for the next, and a cancel does not wait for a read', async () => {
  async function* stalling() {
    yield 3;
    await gate();
  }
  for await (const value of parallelStream(open(), stalling(), square, { grace: Infinity })) {
    expect(value).toBe(9);
    break;
  }
  expect.assertions(1);
});

test('a throw from closing the items faults the loop', async () => {
  const iterator = {
    next: () => ({ value: 0 }),
    return() {
      throw new Error('stuck open');
    },
  };
  const task = parallelForEach(open(), { [Symbol.iterator]: () => iterator }, scripted, { data: { stops: [0] } });
  expect((await failure(task)).errors).toMatchObject([{ message: 'stuck open' }]);
});

test('a stream checks its arguments at the call, and starts nothing until its loop begins', async () => {
  const [dispatcher, source] = [open(), numbers('sync')];
  expect(() => parallelStream(dispatcher, 5, same)).toThrow('"items"');
  parallelStream(dispatcher, source.items, same);
  await dispatcher.yield();
  expect([source.read, dispatcher.stats().threads]).toEqual([0, 0]);
});

test('a cancelled stream throws, and gives no more values', async () => {
  const [controller, values] = [new AbortController(), []];
  const drain = async () => {
    for await (const value of parallelStream(open(), numbers('sync').items, same, { signal: controller.signal })) {
      if (values.push(value) === 100) controller.abort();
    }
  };
  expect([(await failure(drain())).code, values.length]).toEqual(['ERR_CANCELLED', 100]);
});
