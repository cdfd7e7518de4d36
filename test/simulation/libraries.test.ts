// Correct libraries, imported before any search and not changed. Each scenario checks what its library promises.

import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { E_TIMEOUT, Mutex, Semaphore, withTimeout } from 'async-mutex';
import Bottleneck from 'bottleneck';
import { explore, withLatency } from 'callboard/testing';
import lodash from 'lodash';
import debounce from 'lodash/debounce.js';
import { LRUCache } from 'lru-cache';
import PQueue, { TimeoutError } from 'p-queue';
import pRetry from 'p-retry';
import { expect, test } from 'vitest';

const RUNS = 300;

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const gaps = (moments) => moments.slice(1).map((moment, index) => moment - moments[index]);

/** Searches a scenario, which is given a slow call. Resolves with the different things that it returned. */
async function search(scenario, options = {}) {
  const outcomes = new Set();
  const { distinct, blindSpots } = await explore(
    async (scope) => {
      const io = withLatency(scope, async (value?) => value, { name: 'io', longest: 1_000 });
      outcomes.add(await scenario(io));
    },
    { globals: true, runs: RUNS, ...options },
  );
  expect(blindSpots).toEqual([]);
  expect(distinct).toBeGreaterThan(RUNS / 4);
  return [...outcomes].sort();
}

/** Notes when pieces of work start, and the most that ran at once. */
class Gauge {
  readonly starts: number[] = [];
  peak = 0;
  private running = 0;

  async run(work) {
    this.starts.push(Date.now());
    this.peak = Math.max(this.peak, ++this.running);
    try {
      return await work();
    } finally {
      this.running--;
    }
  }
}

test('p-queue keeps to its concurrency, and to its cap in every interval', async () => {
  const peaks = await search(async (io) => {
    const queue = new PQueue({ concurrency: 2, interval: 500, intervalCap: 3, strict: true });
    const gauge = new Gauge();
    const results = await Promise.all(times(7, (n) => queue.add(() => gauge.run(() => io(n)))));
    assert.deepEqual(results, [0, 1, 2, 3, 4, 5, 6]);
    for (let n = 3; n < 7; n++) assert.ok(gauge.starts[n] - gauge.starts[n - 3] >= 500, 'Four began in one interval.');
    return gauge.peak;
  });
  expect(peaks).toEqual([2]);
});

test('p-queue starts no more than its cap in each fixed window', async () => {
  const peaks = await search(async (io) => {
    const queue = new PQueue({ interval: 500, intervalCap: 2 });
    const gauge = new Gauge();
    const began = Date.now();
    for (let n = 0; n < 5; n++) void queue.add(() => gauge.run(io));
    await queue.onIdle();
    const windows = gauge.starts.map((start) => Math.floor((start - began) / 500));
    assert.deepEqual(windows, [0, 0, 1, 1, 2]);
    return gauge.peak;
  });
  expect(peaks).toEqual([2, 3, 4, 5]);
});

test('p-queue times a task out when its time is up, and goes on with the next', async () => {
  const timeouts = await search(async (io) => {
    const queue = new PQueue({ concurrency: 1, timeout: 800 });
    const gauge = new Gauge();
    const hasTimedOut = async (n) => {
      const result = await queue.add(() => gauge.run(() => io(n))).catch((error) => error);
      const took = Date.now() - gauge.starts[n];
      assert.ok(result instanceof TimeoutError ? took === 800 : result === n && took <= 800, `It took ${took} ms.`);
      return result !== n;
    };
    return (await Promise.all(times(3, hasTimedOut))).filter(Boolean).length;
  });
  expect(timeouts).toEqual([0, 1, 2, 3]);
});

test('p-retry backs off with jitter, and gives up after its last retry', async () => {
  const scenario = async (io) => {
    const fetchOne = async (n) => {
      const moments: number[] = [];
      const attempt = () => {
        moments.push(Date.now());
        return io(n).finally(() => moments.push(Date.now()));
      };
      const result = await pRetry(attempt, { retries: 2, minTimeout: 100, randomize: true }).catch(({ code }) => code);
      const pauses = gaps(moments).filter((_, index) => index % 2 === 1);
      for (const [index, ms] of pauses.entries()) assert.ok(ms >= 100 << index && ms <= 200 << index, `${ms} ms`);
      assert.ok(result === n || result === 'ERR_INJECTED', `It gave ${result}.`);
      return `${result === n ? 'done' : 'given up'} after ${pauses.length}`;
    };
    return (await Promise.all(times(3, fetchOne)))[0];
  };
  const outcomes = await search(scenario, { faults: { calls: 6 }, runs: 1_000 });
  expect(outcomes).toEqual(['done after 0', 'done after 1', 'done after 2', 'given up after 2']);
});

test.each([
  ['mutex', 1, () => new Mutex()],
  ['semaphore', 2, () => new Semaphore(2)],
])("async-mutex's %s admits %i at once, and is free after waiters have timed out", async (_, places, create) => {
  const timeouts = await search(async (io) => {
    const inner = create();
    const lock = withTimeout(inner, 700);
    const gauge = new Gauge();
    const began = Date.now();
    const timedOut = (error) => assert.deepEqual([error, Date.now() - began], [E_TIMEOUT, 700]);
    await Promise.all(times(places + 2, () => lock.runExclusive(() => gauge.run(io)).catch(timedOut)));
    await inner.waitForUnlock();
    assert.deepEqual([gauge.peak, lock.isLocked()], [places, false]);
    return places + 2 - gauge.starts.length;
  });
  expect(timeouts).toEqual([0, 1, 2]);
});

test('lru-cache keeps an entry for its ttl and no longer', async () => {
  const hits = await search(async (io) => {
    const cache = new LRUCache({ max: 10, ttl: 600 });
    const isHit = async (key) => {
      await io();
      cache.set(key, Date.now());
      const stored = Date.now();
      await io();
      const age = Date.now() - stored;
      // It reads the clock once a millisecond.
      if (Math.abs(age - 600) > 1) assert.equal(cache.get(key), age < 600 ? stored : undefined);
      return cache.has(key);
    };
    return (await Promise.all(times(2, isHit))).filter(Boolean).length;
  });
  expect(hits).toEqual([0, 1, 2]);
});

test('an lru-cache that was made before the search brings no old time into the next run', async () => {
  const cache = new LRUCache({ max: 10, ttl: 600 });
  const sizes = await search(async (io) => {
    cache.clear();
    const store = async (key) => {
      cache.set(await io(key), 'value');
      assert.equal(cache.get(key), 'value');
    };
    await Promise.all(times(3, store));
    return cache.size;
  });
  expect(sizes).toEqual([3]);
});

test('lru-cache purges what has expired, unasked', async () => {
  const sizes = await search(async (io) => {
    const ages: number[] = [];
    const dispose = (stored) => ages.push(Date.now() - stored);
    const cache = new LRUCache({ ttl: 600, ttlAutopurge: true, dispose });
    await Promise.all(times(3, async (key) => cache.set(await io(key), Date.now())));
    const { size } = cache;
    await sleep(610);
    assert.ok(ages.length === 3 && ages.every((age) => age >= 600 && age <= 605), `Purged at the ages ${ages}.`);
    return size;
  });
  expect(sizes).toEqual([1, 2, 3]);
});

test('lru-cache shares a fetch, and fetches again only once the value has expired', async () => {
  const fetches = await search(async (io) => {
    const gauge = new Gauge();
    const cache = new LRUCache({ max: 10, ttl: 300, fetchMethod: () => gauge.run(() => io('value')) });
    const values = await Promise.all(times(3, () => io().then(() => cache.fetch('key'))));
    assert.deepEqual([values, gauge.peak], [['value', 'value', 'value'], 1]);
    assert.ok(Math.min(...gaps(gauge.starts)) >= 300, 'It fetched a fresh value again.');
    return gauge.starts.length;
  });
  expect(fetches).toEqual(expect.arrayContaining([1, 2]));
});

test('bottleneck keeps to its concurrency, and spaces its jobs', async () => {
  const peaks = await search(async (io) => {
    const limiter = new Bottleneck({ maxConcurrent: 2, minTime: 200 });
    const gauge = new Gauge();
    const results = await Promise.all(times(4, (n) => limiter.schedule(() => gauge.run(() => io(n)))));
    assert.deepEqual(results, [0, 1, 2, 3]);
    // A job that is due at once still waits for a timer of 1 ms.
    assert.ok(Math.min(...gaps(gauge.starts)) >= 199, `The gaps are ${gaps(gauge.starts)}.`);
    return gauge.peak;
  });
  expect(peaks).toEqual([1, 2]);
});

test('bottleneck starts no more jobs than its reservoir holds until that is refilled', async () => {
  const peaks = await search(async (io) => {
    const began = Date.now();
    const limiter = new Bottleneck({ reservoir: 2, reservoirRefreshAmount: 2, reservoirRefreshInterval: 500 });
    const gauge = new Gauge();
    await Promise.all(times(5, () => limiter.schedule(() => gauge.run(io))));
    const windows = gauge.starts.map((start) => Math.floor((start - began) / 500));
    assert.deepEqual(windows, [0, 0, 1, 1, 2]);
    return gauge.peak;
  });
  expect(peaks).toEqual(expect.arrayContaining([2, 3]));
});

test.each([
  ['lodash/debounce', debounce],
  ['lodash', lodash.debounce],
])('the debounce of %s calls once after each pause, with the last value', async (_, debounce) => {
  const counts = await search(async (io) => {
    const heard: number[] = [];
    const called: number[] = [];
    const debounced = debounce((moment) => heard.push(Date.now() - moment), 300);
    for (let n = 0; n < 3; n++) {
      await io();
      called.push(Date.now());
      debounced(Date.now());
    }
    await sleep(301);
    const pauses = gaps(called).filter((gap) => gap >= 300);
    assert.deepEqual(
      heard,
      times(pauses.length + 1, () => 300),
    );
    return heard.length;
  });
  expect(counts).toEqual([1, 2, 3]);
});
