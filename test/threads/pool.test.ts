import { AsyncLocalStorage } from 'node:async_hooks';
import { expect, test } from 'vitest';
import { failure, next, open, running } from '../support/dispatcher.js';
import { crash, echo, flaky, hold, poll, report, where } from './fixtures/jobs.js';
import { arrival, latch, release } from './fixtures/latch.js';

test('threads start on demand, retire when idle, and start again', async () => {
  const dispatcher = open({ idleTimeout: 5 });
  expect(dispatcher.stats().threads).toBe(0);
  const exit = next(dispatcher, 'threadExit');
  const first = await dispatcher.dispatch(where);
  expect(await exit).toEqual([first, undefined]);
  expect(dispatcher.stats().threads).toBe(0);
  expect(await dispatcher.dispatch(where)).not.toBe(first);
});

test('minThreads start at once and never retire', async () => {
  const dispatcher = open({ minThreads: 1, idleTimeout: 0 });
  expect(dispatcher.stats().threads).toBe(1);
  const at = latch();
  const tasks = [dispatcher.dispatch(hold, at), dispatcher.dispatch(hold, at)];
  await arrival(at, 2);
  expect(dispatcher.stats()).toMatchObject({ threads: 2, busyThreads: 2 });
  release(at);
  await Promise.all(tasks);
  await dispatcher.sleep(10);
  expect(dispatcher.stats()).toMatchObject({ threads: 1, busyThreads: 0 });
});

test('a dedicated job runs beside a full pool, on a thread that ends with it', async () => {
  const dispatcher = open({ threads: 1 });
  const at = latch();
  const pooled = dispatcher.dispatch(hold, at);
  const exit = next(dispatcher, 'threadExit');
  const own = await dispatcher.dispatch(where, undefined, { thread: 'dedicated' });
  expect(await exit).toEqual([own, undefined]);
  release(at);
  expect(await pooled).not.toBe(own);
});

test('a dedicated job that is cancelled or killed leaves no thread', async () => {
  const dispatcher = open();
  const tasks = [1, 2, 3].map(() => dispatcher.dispatch(poll, {}, { thread: 'dedicated' }));
  tasks[0].cancel();
  await Promise.all([running(tasks[1]), running(tasks[2])]);
  tasks[1].cancel();
  tasks[2].kill();
  await Promise.allSettled(tasks);
  expect(dispatcher.stats()).toMatchObject({ threads: 0, cancelled: 3 });
});

/** A dispatcher on a system that has only so many threads to give. */
function withThreadLimit(limit) {
  const dispatcher = open({ threads: 4 });
  const { threads } = dispatcher.runtime.ports;
  const spawn = threads.spawn.bind(threads);
  let left = limit;
  threads.spawn = (...values) => {
    // It relents in the end, so that a pool which asks without end fails the test instead of hanging it.
    if (left-- > 0 || left < -100_000) return spawn(...values);
    throw new Error('EAGAIN');
  };
  return dispatcher;
}

test('when no more threads can start, those that exist do the work', async () => {
  const dispatcher = withThreadLimit(1);
  const tasks = Array.from({ length: 2_000 }, () => dispatcher.dispatch(where));
  expect(new Set(await Promise.all(tasks)).size).toBe(1);
  expect(dispatcher.stats().threads).toBe(1);
});

test('when no thread at all can start, each job faults with the cause', async () => {
  const dispatcher = withThreadLimit(0);
  const tasks = [undefined, undefined, 'dedicated'].map((thread) => dispatcher.dispatch(echo, 1, { thread }));
  for (const error of await Promise.all(tasks.map(failure))) expect(error.message).toMatch(/No thread.*EAGAIN/);
});

test('waitSync blocks through a boot, a lane and a retry', () => {
  const dispatcher = open();
  dispatcher.dispatch(echo, 1, { lane: 'a' });
  const task = dispatcher.dispatch(flaky, { until: 2 }, { lane: 'a', retry: { attempts: 2 } });
  expect(task.waitSync(Infinity)).toBe(true);
  expect(task.result).toBe(2);
});

test('waitSync returns false at its timeout, and the job goes on', async () => {
  const at = latch();
  const task = open().dispatch(hold, at);
  expect(task.waitSync(20)).toBe(false);
  release(at);
  expect(await task).toBeGreaterThan(0);
});

test.each([
  ['exit', /code 3/],
  ['timer', /stray/],
  ['memory', /memory/],
])('waitSync returns when the thread dies by %s', (how, message) => {
  const task = open({ resourceLimits: { maxOldGenerationSizeMb: 32 } }).dispatch(crash, { how });
  expect(task.waitSync(20_000)).toBe(true);
  expect(task.error).toMatchObject({ code: 'ERR_THREAD_CRASHED', message: expect.stringMatching(message) });
});

test("waitSync applies the job's own timeout", () => {
  const task = open().dispatch(hold, latch(), { timeout: 5, grace: 5 });
  expect(task.waitSync(Infinity)).toBe(true);
  expect(task.error.code).toBe('ERR_TIMEOUT');
});

test("listeners and continuations of a job keep their caller's AsyncLocalStorage context", async () => {
  const dispatcher = open({ threads: 1 });
  const storage = new AsyncLocalStorage();
  const request = async () => {
    const seen = [];
    const note = () => void seen.push(storage.getStore());
    const task = dispatcher.dispatch(report, [1]);
    task.on('state', note);
    task.on('progress', note);
    await Promise.all([task.continueWith(note), task.then(note)]);
    return seen.join('');
  };
  expect(await Promise.all(['a', 'b'].map((id) => storage.run(id, request)))).toEqual(['aaaaa', 'bbbbb']);
});

test.each([
  [false, 'completed'],
  [true, 'cancelled'],
])('close({ cancel: %s }) settles while a thread boots, and twice', async (cancel, state) => {
  const dispatcher = open();
  const started = next(dispatcher, 'threadStart');
  const task = dispatcher.dispatch(echo, 1);
  await started;
  await Promise.all([dispatcher.close({ cancel }), dispatcher.close()]);
  expect([task.state, dispatcher.stats().threads]).toEqual([state, 0]);
});

test('close() awaited inside a task says why it cannot settle', async () => {
  const dispatcher = open();
  const task = dispatcher.run(async (ctx) => {
    await ctx.dispatch(echo, 1);
    await dispatcher.close();
  });
  expect(await failure(task)).toMatchObject({ code: 'ERR_DEADLOCK' });
});
