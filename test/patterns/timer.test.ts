import { createTimer } from 'callboard';
import { explore, simulate } from 'callboard/testing';
import { expect, test } from 'vitest';
import { failure, gate, open } from '../support/dispatcher.ts';
import { echo } from '../support/jobs.js';
import { application, node } from '../support/process.ts';

/** The times at which callbacks that take `busy` begin, until `until`. */
function ticks(options, until, busy = 0) {
  return simulate(async (scope) => {
    const times = [];
    createTimer(scope, (ctx) => times.push(ctx.now()) && busy && ctx.sleep(busy), options);
    await scope.sleep(until);
    return times;
  });
}

test.each([
  [{ due: 0 }, [0]],
  [{ due: 5, period: Infinity }, [5]],
  [{ due: 5, period: 10 }, [5, 15, 25]],
  [{ period: 10 }, [10, 20]],
  [{ due: Infinity, period: 10 }, []],
])('%o ticks at %j', async (options, times) => {
  expect(await ticks(options, 29)).toEqual(times);
});

test.each([
  [undefined, [0, 30]],
  ['queue', [0, 25, 50]],
  ['allow', [0, 10, 20, 30, 40, 50]],
])('with overlap %s, slow callbacks begin at %j', async (overlap, times) => {
  expect(await ticks({ due: 0, period: 10, overlap }, 55, 25)).toEqual(times);
});

test('change counts from now and re-arms a spent timer, but not a stopped one', async () => {
  await simulate(async (scope) => {
    const times = [];
    const timer = createTimer(scope, (ctx) => times.push(ctx.now()), { due: 1 });
    await scope.sleep(10);
    expect(timer.change({ due: 5, period: 100 })).toBe(true);
    await scope.sleep(10);
    timer.change({ due: 2 });
    await scope.sleep(500);
    await timer.stop();
    expect(timer.change({ due: 0 })).toBe(false);
    await scope.sleep(500);
    expect(times).toEqual([1, 15, 22]);
  });
});

test('stop() waits for a running callback, and drops those that are queued', async () => {
  await explore(async (scope) => {
    const results = [];
    const callback = async (ctx) => results.push(await ctx.sleep(50).then(() => ctx.dispatch(echo, 'done')));
    const timer = createTimer(scope, callback, { due: 0, period: 10, overlap: 'queue' });
    await scope.sleep(35);
    await timer.stop();
    expect([results, timer.task.state]).toEqual([['done'], 'completed']);
  });
});

test('a callback may await its own stop(), and a timer may stop before it has begun', async () => {
  await simulate(async (scope) => {
    const awaited = createTimer(scope, async () => void (await awaited.stop()), { period: 1 });
    const returned = createTimer(scope, () => returned.stop(), { period: 1 });
    await createTimer(scope, () => expect.unreachable(), { due: 0 }).stop();
    await Promise.all([awaited.task, returned.task]);
    expect(scope.now()).toBe(1);
  });
});

test('a callback that throws faults the timer, which ticks no more', async () => {
  await simulate(async (scope) => {
    const timer = createTimer(scope, (ctx) => Promise.reject(ctx.now()), { period: 10 });
    expect(await failure(timer.task)).toBe(10);
    expect(timer.change({ due: 0 })).toBe(false);
  });
});

test('a timer is a daemon: it is cancelled when the rest of its scope has ended', async () => {
  await simulate(async (scope) => {
    const timer = await scope.run((ctx) => createTimer(ctx, () => expect.unreachable(), { period: 10 }));
    await scope.sleep(100);
    expect(timer.task.state).toBe('cancelled');
  });
});

test("a timer that another's callback sets fires at its own time, though time jumps past both", async () => {
  await simulate(async (scope) => {
    const times = [];
    const note = (ctx) => times.push(ctx.now());
    createTimer(scope, (ctx) => note(ctx) && createTimer(scope, note, { due: 20 }), { due: 10 });
    await scope.sleep(1000);
    expect(times).toEqual([10, 30]);
  });
});

test('ticks that a blocked event loop has missed are skipped', async () => {
  const dispatcher = open();
  const done = gate();
  const start = dispatcher.now();
  const times = [];
  const callback = (ctx) => {
    if (times.push(ctx.now() - start) === 1) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 105);
    if (times.length === 4) done.open();
  };
  createTimer(dispatcher, callback, { due: 0, period: 10, overlap: 'allow' });
  await done;
  // One tick is late. The two after it can be no earlier than their places in the schedule.
  expect(times[3]).toBeGreaterThanOrEqual(120);
});

test('a late tick does not move the later ones', async () => {
  await simulate(async (scope) => {
    const times = [];
    createTimer(scope, (ctx) => times.push(ctx.now()), { period: 10 });
    // Virtual time is never late by itself.
    scope.runtime.clock.advanceTo(13);
    await scope.sleep(20);
    expect(times).toEqual([13, 20, 30]);
  });
});

test('a tick that has not begun by change() never does', async () => {
  await simulate(async (scope, dispatcher) => {
    const times = [];
    const slow = (ctx) => times.push(ctx.now()) && ctx.sleep(15);
    const timer = createTimer(scope, slow, { due: 0, period: 10, overlap: 'queue' });
    // By the time that this hears of the first tick's end, the queued one has its task.
    dispatcher.on(
      'state',
      (task, state) => task.name === 'slow' && state === 'completed' && timer.change({ due: 100 }),
    );
    await scope.sleep(50);
    expect(times).toEqual([0]);
  });
});

test('an armed timer keeps the process alive, and a spent one does not', async () => {
  const main = `import { createDispatcher, createTimer } from 'callboard';
    createTimer(createDispatcher(), () => console.log('tick'), { due: 50 });`;
  expect(await node(application({ 'main.js': main }), 'main.js')).toMatchObject({ code: 0, stdout: 'tick\n' });
});

test.each([
  [undefined, '"due" or "period"'],
  [{ due: -1 }, '"due"'],
  [{ period: 0 }, '"period"'],
  [{ due: 0, overlap: 'wait' }, '"overlap"'],
])('%o is refused at the call', (options, words) => {
  expect(() => createTimer(open(), () => {}, options)).toThrow(words);
});
