import { AsyncLocalStorage } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import { performance as hooksPerformance } from 'node:perf_hooks';
import * as timers from 'node:timers';
import * as promises from 'node:timers/promises';
import { promisify } from 'node:util';
import { explore, simulate } from 'callboard/testing';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { failure, gate, open } from '../support/dispatcher.ts';
import { application, node } from '../support/process.ts';
import '../support/warnings.ts';

const DAY = 86_400_000;
const globals = { globals: true };
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const caught = (action) => (async () => action())().catch(({ name, code, cause }) => ({ name, code, cause }));
const kept = { setTimeout, clearTimeout, Date, performance };

/** None depends on how fast the machine is, so Node itself gives the right answer. */
const programs = {
  'a callback gets its arguments, and its timer as this'() {
    return new Promise((resolve) => {
      const timer = setTimeout(
        function (...args) {
          resolve([args, this === timer]);
        },
        1,
        'a',
        2,
      );
    });
  },
  async 'a timer is cleared by its handle, its number, close, dispose and either function'() {
    const fired = [];
    const ways = [
      clearTimeout,
      clearInterval,
      (t) => clearTimeout(+t),
      (t) => clearTimeout(`${t}`),
      (t) => t.close(),
      (t) => t[Symbol.dispose](),
      kept.clearTimeout,
      () => {},
    ];
    for (const [index, clear] of ways.entries()) clear(setTimeout(() => fired.push(index), 1));
    await sleep(5);
    return fired;
  },
  'anything may be cleared'() {
    return [undefined, null, 0, 'x', {}].map((value) => clearTimeout(value));
  },
  async 'refresh sets a timer again after it has fired, but not after it was cleared'() {
    let count = 0;
    const timer = setTimeout(() => count++, 1);
    await sleep(3);
    timer.refresh();
    await sleep(3);
    clearTimeout(timer);
    timer.refresh();
    await sleep(3);
    return count;
  },
  'ref and unref give the timer, and show in hasRef'() {
    return [setTimeout(() => {}, 1), setImmediate(() => {})].map((t) => [
      t.hasRef(),
      t.unref() === t,
      t.hasRef(),
      t.ref().hasRef(),
    ]);
  },
  async 'an interval repeats until its own callback clears it'() {
    let count = 0;
    await new Promise((resolve) => {
      const timer = setInterval(() => ++count === 3 && resolve(clearInterval(timer)), 1);
    });
    await sleep(5);
    return count;
  },
  async 'a delay that is no delay is 1'() {
    const order = [];
    const delays = [1, 0, -5, Number.NaN, undefined, '1', 2 ** 31, Infinity, 1.9];
    await Promise.all(delays.map((ms, index) => sleep(ms).then(() => order.push(index))));
    return order;
  },
  async 'immediates keep their order, with reactions in between'() {
    const order = [];
    setImmediate(() => Promise.resolve().then(() => order.push('a')));
    clearImmediate(setImmediate(() => order.push('cleared')));
    setImmediate((word) => order.push(word), 'b');
    await new Promise(setImmediate);
    return order;
  },
  'promisify gives the promise forms': () => Promise.all([promisify(setTimeout)(1, 'a'), promisify(setImmediate)('b')]),
  'the promise forms give their value': () =>
    Promise.all([
      promises.setTimeout(1, 'a'),
      promises.setImmediate('b'),
      promises.scheduler.wait(1),
      promises.scheduler.yield(),
    ]),
  'a signal ends a wait, before or after it begins'() {
    const controller = new AbortController();
    const waits = [AbortSignal.abort('early'), controller.signal].flatMap((signal) => [
      caught(() => promises.setTimeout(DAY, 0, { signal })),
      caught(() => promises.setImmediate(0, { signal })),
      caught(() => promises.scheduler.wait(DAY, { signal })),
      caught(() => promises.setInterval(DAY, 0, { signal }).next()),
    ]);
    controller.abort('late');
    return Promise.all(waits);
  },
  async 'a loop over an interval ends with break'() {
    const seen = [];
    for await (const value of promises.setInterval(1, 'tick')) if (seen.push(value) === 3) break;
    return seen;
  },
  async 'AbortSignal.timeout aborts with a TimeoutError'() {
    const signal = AbortSignal.any([AbortSignal.timeout(1), AbortSignal.timeout(DAY)]);
    const { cause } = await caught(() => promises.setTimeout(DAY, 0, { signal }));
    return [cause instanceof DOMException, cause.name, cause.message];
  },
  'bad arguments are refused': () =>
    Promise.all([
      caught(() => setTimeout('code', 1)),
      caught(() => setImmediate()),
      caught(() => AbortSignal.timeout(-1)),
      caught(() => promises.setTimeout(1, 0, { signal: 'no' })),
      caught(() => promises.setTimeout(1, 0, { ref: 1 })),
      caught(() => promises.setImmediate(0, null)),
    ]),
  'a callback keeps its async context'() {
    const storage = new AsyncLocalStorage();
    const read = (set) => new Promise((resolve) => storage.run(set.name, () => set(() => resolve(storage.getStore()))));
    return Promise.all([read(setTimeout), read(setImmediate)]).finally(() => storage.disable());
  },
  'Date is still Date'() {
    class Day extends Date {}
    const checks = [
      new Date() instanceof kept.Date,
      new kept.Date(0) instanceof Date,
      new Date().constructor === Date,
      new Day() instanceof Day,
    ];
    return [
      checks,
      typeof Date(),
      new Date(5).getTime(),
      new Date(undefined).getTime(),
      Date.UTC(2000, 0),
      Date.name,
      structuredClone(new Date(7)),
    ];
  },
};

describe('as in Node', () => {
  test.for(Object.keys(programs))('%s', async (title) => {
    expect(await simulate(programs[title], globals)).toEqual(await programs[title]());
  });
});

test('every timer and clock follows virtual time', async () => {
  const clocks = () => [
    Date.now(),
    Date.parse(new Date().toJSON()),
    Date.parse(Date()),
    kept.Date.now(),
    performance.now(),
    hooksPerformance.now(),
    kept.performance.now(),
    Number(process.hrtime.bigint() / 1_000_000n),
    process.hrtime()[0] * 1_000,
  ];
  const waits = [
    () => sleep(DAY),
    () => new Promise((resolve) => timers.setTimeout(resolve, DAY)),
    () => promises.setTimeout(DAY),
    () => promisify(setTimeout)(DAY),
    () => promises.scheduler.wait(DAY),
    () => promises.setInterval(DAY).next(),
    () => new Promise((resolve) => AbortSignal.timeout(DAY).addEventListener('abort', resolve)),
  ];
  await simulate(async (scope) => {
    for (const wait of [...waits, () => scope.sleep(DAY)]) {
      const [before, mark, start] = [clocks(), process.hrtime(), scope.now()];
      await wait();
      expect(clocks().map((time, index) => time - before[index])).toEqual(before.map(() => DAY));
      expect([process.hrtime(mark), scope.now() - start]).toEqual([[DAY / 1_000, 0], DAY]);
    }
  }, globals);
});

test('refresh puts a timer off', async () => {
  const scenario = async (scope) => {
    const fired = gate();
    const timer = setTimeout(() => fired.open(scope.now()), 100);
    await sleep(60);
    timer.refresh();
    return fired;
  };
  expect(await simulate(scenario, globals)).toBe(160);
});

test('a timeout of 0 and an immediate come in either order', async () => {
  const winners = new Set();
  await explore(
    async () => winners.add(await Promise.race([promises.setTimeout(0, 'a'), promises.setImmediate('b')])),
    globals,
  );
  expect([...winners].sort()).toEqual(['a', 'b']);
});

test('randomness differs between runs, and a failure that needs a number repeats', async () => {
  const ids = new Set();
  await explore(() => ids.add(randomUUID()).add(crypto.randomUUID()), { globals: true, runs: 50 });
  expect(ids.size).toBe(100);
  for (const id of ids) expect(id).toMatch(/^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/);
  const scenario = () => expect(Math.random()).toBeLessThan(0.95);
  const found = await failure(explore(scenario, globals));
  expect((await failure(explore(scenario, { replay: found.replay }))).cause.message).toBe(found.cause.message);
});

test('timers that are left behind do not keep a run going, but one with a ref still fires', async () => {
  const fired = [];
  const again = () => setTimeout(again, 10);
  const scenario = () => {
    setInterval(() => fired.push('interval'), 10);
    setTimeout(() => fired.push('no ref'), 10).unref();
    setTimeout(() => fired.push('ref'), 10);
    again();
  };
  await simulate(scenario, globals);
  expect(fired).toEqual(['ref']);
});

test('an interval with no ref does not hide a deadlock', async () => {
  const scenario = () => new Promise(() => setInterval(() => {}, 1_000).unref());
  expect((await failure(simulate(scenario, globals))).code).toBe('ERR_DEADLOCK');
});

test.for([
  ['spins', () => {}],
  ['awaits promises', async () => {}],
  ['awaits immediates', () => new Promise(setImmediate)],
  ['yields', (scope) => scope.yield()],
])('a loop that %s sees the clock move', async ([, pause]) => {
  const scenario = async (scope) => {
    for (const end = Date.now() + 200; Date.now() < end; ) await pause(scope);
    return scope.now();
  };
  expect(await simulate(scenario, globals)).toBe(200);
});

test.for([
  ['a throw in a timer', () => void setTimeout(() => expect.unreachable('boom'), 5)],
  ['a rejection that nobody handles', () => void sleep(5).then(() => expect.unreachable('boom'))],
])('%s fails the run, with a trace', async ([, scenario]) => {
  const found = await failure(explore(scenario, globals));
  expect(found.cause.message).toContain('boom');
  expect(found.trace).toContain('5 ms  setTimeout#1 fires');
});

test('a real timer is refused with the fix, and with its line', async () => {
  expect((await failure(simulate(() => sleep(1)))).message).toMatch(
    /real timer.* at .*globals.test.ts:\d+.*"globals: true"/,
  );
  const error = await failure(simulate(() => new Promise((resolve) => kept.setTimeout(resolve, 1)), globals));
  expect(error).toMatchObject({
    code: 'ERR_NONDETERMINISM',
    message: expect.stringContaining('has kept a real timer'),
  });
});

test('code outside keeps real time, even when the scenario wakes it', async () => {
  const woken = gate();
  const outsider = woken.then(async () => [Date.now(), await promises.setTimeout(1, 'fired')]);
  const start = Date.now();
  await simulate(() => woken.open(), globals);
  const [time, word] = await outsider;
  expect([time >= start, time <= Date.now(), word]).toEqual([true, true, 'fired']);
});

test('a real dispatcher keeps its timers if a scenario uses it', async () => {
  const dispatcher = open();
  let nap;
  const error = await failure(simulate(() => void (nap = dispatcher.sleep(1)), globals));
  expect(error.code).toBe('ERR_NONDETERMINISM');
  await nap;
});

test('searches side by side each have their own time, and one with no globals has none', async () => {
  const lasting = (ms) => async () => {
    const start = Date.now();
    for (let i = 0; i < 50; i++) await sleep(ms);
    expect(Date.now() - start).toBe(50 * ms);
  };
  const year = new Date().getFullYear();
  const searches = [
    explore(lasting(7), { globals: true, runs: 5 }),
    explore(lasting(DAY), { globals: true, runs: 40 }),
    explore(() => expect(Math.abs(new Date().getFullYear() - year)).toBeLessThan(2), { runs: 40 }),
  ];
  expect((await Promise.all(searches)).map(({ runs }) => runs)).toEqual([5, 40, 40]);
});

test("a test runner's fake timers are left alone", async () => {
  vi.useFakeTimers({ now: 5 });
  onTestFinished(() => void vi.useRealTimers());
  const fake = setTimeout;
  expect(await simulate((scope) => sleep(DAY).then(() => scope.now()), globals)).toBe(DAY);
  expect([setTimeout === fake, Date.now(), vi.getTimerCount()]).toEqual([true, 5, 0]);
});

test('it works under node:test, with named imports and what is logged', async () => {
  const spec = `import assert from 'node:assert';
    import { test } from 'node:test';
    import { setTimeout as sleep } from 'node:timers/promises';
    import { explore } from 'callboard/testing';
    test('a day', { timeout: 100_000 }, () => explore(async () => {
      const start = Date.now();
      await Promise.all([sleep(86_400_000), sleep(0), new Promise(setImmediate)]);
      console.log('woken');
      assert.equal(Date.now() - start, 86_400_000);
    }, { globals: true }));
    test('a stray rejection', () => assert.rejects(explore(() => void Promise.reject(1), { globals: true }), { cause: 1 }));`;
  const ended = await node(application({ 'a.test.js': spec }), '--test', '--test-reporter=tap');
  expect(ended).toMatchObject({ code: 0, stdout: expect.stringContaining('# pass 2') });
});
