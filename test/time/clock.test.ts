import { all } from 'callboard';
import { expect, onTestFinished, test, vi } from 'vitest';
import { failure, gate, open } from '../support/dispatcher.ts';

test('T1: a sleep of 30 days does not fire at once', async () => {
  const dispatcher = open();
  const long = dispatcher.sleep(30 * 86_400_000);
  await dispatcher.yield();
  await dispatcher.sleep(5);
  expect(long.state).toBe('running');
});

test('T1: none of 1,000 sleeps of 1 to 5 ms is early, whatever the wall clock does', async () => {
  const dispatcher = open();
  let wall = 0;
  const lying = vi.spyOn(Date, 'now').mockImplementation(() => (wall += 1e6));
  onTestFinished(() => lying.mockRestore());
  const sleeps = Array.from({ length: 1000 }, async (_, i) => {
    const [ms, began] = [1 + (i % 41) / 10, performance.now()];
    await dispatcher.sleep(ms);
    return performance.now() - began - ms;
  });
  expect(Math.min(...(await Promise.all(sleeps)))).toBeGreaterThanOrEqual(0);
});

test('T2: deadlines fire in order, and equal ones in the order set', async () => {
  const dispatcher = open();
  const frozen = vi.spyOn(performance, 'now').mockReturnValue(performance.now());
  const order = [];
  const sleeps = [3, 1, 2, 1, 0, 3].map((ms, i) => dispatcher.sleep(ms).continueWith(() => order.push(i)));
  frozen.mockRestore();
  await all(sleeps);
  expect(order).toEqual([4, 1, 3, 2, 0, 5]);
});

test.each([
  ['unwinds', (ctx) => ctx.sleep(Infinity)],
  ['returns all the same', (ctx) => ctx.sleep(Infinity).catch(() => 'late')],
  ['never stops', () => gate()],
  ['blocks the event loop', () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10)],
])('T3: an attempt that passes its timeout and %s is faulted with ERR_TIMEOUT', async (_, body) => {
  const task = open().run(body, { timeout: 2, grace: 2 });
  expect(await failure(task)).toMatchObject({ code: 'ERR_TIMEOUT', name: 'TimeoutError' });
  expect(task.state).toBe('faulted');
});

test('T3: each attempt has a timeout of its own', async () => {
  const attempts = [];
  const body = (ctx) => attempts.push([ctx.attempt, ctx.cancelRequested]) && ctx.sleep(Infinity);
  await failure(open().run(body, { timeout: 1, retry: { attempts: 2, backoff: 0 } }));
  expect(attempts).toEqual([
    [1, false],
    [2, false],
  ]);
});

test('T3: a cancel does not undo a timeout that passed while the event loop was blocked', async () => {
  const body = () => {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
    task.cancel();
  };
  const task = open().run(body, { timeout: 2 });
  expect(await failure(task)).toMatchObject({ code: 'ERR_TIMEOUT' });
});
