import { getEventListeners } from 'node:events';
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { failure, isCollected, next, open, running } from '../support/dispatcher.js';
import { folder } from '../support/process.js';
import { count, crash, echo, hold, nap, poll, secondTry, shell, where } from './fixtures/jobs.js';
import { arrival, arrivalSync, counters, latch, release } from './fixtures/latch.js';

const patient = { grace: Infinity };
const HOUR = 3_600_000;

/** Returns a function that moves this thread's clock on and fires what is then due. */
function timeSkipper(dispatcher) {
  const now = performance.now.bind(performance);
  let skipped = 0;
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now() + skipped);
  onTestFinished(() => clock.mockRestore());
  return (ms) => {
    const alarm = dispatcher.sleep(0);
    skipped += ms;
    return alarm.then(() => dispatcher.sleep(0));
  };
}

test('C1: a job cancelled while pending ends at once and never runs', async () => {
  const dispatcher = open({ threads: 1 });
  const [counter, at] = [counters(), latch()];
  dispatcher.dispatch(hold, at);
  const task = dispatcher.dispatch(count, { counter });
  await arrival(at);
  task.cancel();
  expect(task.state).toBe('cancelled');
  release(at);
  expect(await dispatcher.dispatch(count, { counter })).toBe(0);
});

test('C1: of jobs A, B and C on one thread, C completes after B and then A are cancelled', async () => {
  const dispatcher = open({ threads: 1 });
  const [a, b, c] = [dispatcher.dispatch(poll, {}), dispatcher.dispatch(echo, 'b'), dispatcher.dispatch(echo, 'c')];
  await running(a);
  b.cancel();
  a.cancel();
  expect(await c).toBe('c');
  expect([a.state, b.state]).toEqual(['cancelled', 'cancelled']);
});

test.each([
  ['unwind', 'cancelled'],
  ['return', 'completed'],
  ['throw', 'faulted'],
])('C2: a cancelled loop that chooses to %s runs its finally, ends %s and keeps its thread', async (ending, state) => {
  const dispatcher = open({ threads: 1 });
  const [thread, at] = [await dispatcher.dispatch(where), latch()];
  const task = dispatcher.dispatch(poll, { at, ending }, patient);
  await running(task);
  task.cancel();
  await arrival(at);
  expect(task.state).toBe('running');
  release(at);
  await Promise.allSettled([task]);
  expect(task.state).toBe(state);
  expect(await dispatcher.dispatch(where)).toBe(thread);
});

test('C3: a cancel reaches the busy and the sleeping jobs below a task, and no shielded one', async () => {
  const dispatcher = open({ threads: 3 });
  const at = latch();
  let jobs = [];
  const parent = dispatcher.run((ctx) => {
    const shielded = ctx.dispatch(hold, at, { shield: true, grace: 0 });
    jobs = [ctx.dispatch(poll, {}, patient), ctx.dispatch(nap, Infinity, patient), shielded];
  }, patient);
  await arrival(at);
  await Promise.all(jobs.map(running));
  parent.cancel();
  await Promise.all([jobs[0].wait(), jobs[1].wait()]);
  release(at);
  await parent.wait();
  expect(jobs.map((job) => job.state)).toEqual(['cancelled', 'cancelled', 'completed']);
});

test('C4: a job that outlasts its grace loses its thread, and the jobs behind it run', async () => {
  const dispatcher = open({ threads: 1 });
  const thread = await dispatcher.dispatch(where);
  const stuck = dispatcher.dispatch(hold, latch(), { grace: 10 });
  const later = dispatcher.dispatch(where);
  await running(stuck);
  stuck.cancel();
  expect((await next(dispatcher, 'abandoned'))[0]).toBe(stuck);
  expect(await later).not.toBe(thread);
  expect(stuck.state).toBe('cancelled');
});

test('C4: nothing waits for a thread that is stuck in a native call', async () => {
  const dispatcher = open({ threads: 1 });
  const file = join(folder(), 'inside');
  const stuck = dispatcher.dispatch(shell, file, { grace: 10 });
  await vi.waitUntil(() => existsSync(file), 60_000);
  stuck.cancel();
  expect(await dispatcher.dispatch(echo, 'later')).toBe('later');
  expect(stuck.state).toBe('cancelled');
  await dispatcher.close();
  rmSync(file);
});

test('C4: a kill keeps the unread results of its thread, and their listeners can use the pool', async () => {
  const dispatcher = open({ threads: 1 });
  for (let isBatched = false; !isBatched; ) {
    await Promise.all(Array.from({ length: 2_000 }, () => dispatcher.dispatch(echo, 0)));
    const at = latch();
    const [before, stuck] = [dispatcher.dispatch(echo, 'kept'), dispatcher.dispatch(hold, at)];
    await Promise.resolve();
    // On a slow machine the pool may offer the two one by one, and the round is then repeated.
    isBatched = Atomics.wait(at, 0, 0, 500) !== 'timed-out';
    const answers = [];
    before.on('state', (state) => {
      if (state !== 'completed') return;
      answers.push(dispatcher.dispatch(echo, 'answer'));
      answers[0].waitSync(0);
    });
    stuck.kill();
    expect(await before).toBe('kept');
    expect(await answers[0]).toBe('answer');
  }
});

test('a job that was claimed unheard of is cancelled as a running one', async () => {
  const dispatcher = open({ threads: 1 });
  const at = latch();
  await dispatcher.dispatch(count, { counter: counters() });
  const task = dispatcher.dispatch(count, { counter: counters(), at }, patient);
  await Promise.resolve();
  arrivalSync(at);
  task.cancel();
  expect(task.state).toBe('running');
  release(at);
  expect(await task).toBe(0);
});

test('C5: 100,000 jobs share a signal with no warning, and leave nothing on it', async () => {
  const dispatcher = open();
  const { signal } = new AbortController();
  const warned = vi.fn();
  process.on('warning', warned);
  onTestFinished(() => void process.off('warning', warned));
  const burst = async () => {
    const tasks = Array.from({ length: 100_000 }, (_, i) => dispatcher.dispatch(echo, i, { signal }));
    await Promise.all(tasks);
    return [new WeakRef(tasks[0]), new WeakRef(tasks.at(-1))];
  };
  for (const reference of await burst()) expect(await isCollected(reference)).toBe(true);
  expect(getEventListeners(signal, 'abort')).toEqual([]);
  expect(warned).not.toHaveBeenCalled();
});

test('T3: time in the queue does not count towards the timeout', async () => {
  const dispatcher = open({ threads: 1 });
  const [skip, at] = [timeSkipper(dispatcher), latch()];
  dispatcher.dispatch(hold, at);
  const task = dispatcher.dispatch(echo, 'in time', { timeout: HOUR });
  await arrival(at);
  await skip(2 * HOUR);
  release(at);
  expect(await task).toBe('in time');
});

test.each([
  ['unwinds', poll, {}],
  ['returns', poll, { ending: 'return' }],
  ['never stops', hold, latch()],
])('T3: a job that passes its timeout and %s faults with ERR_TIMEOUT', async (_, job, input) => {
  const error = await failure(open().dispatch(job, input, { timeout: 10, grace: 100 }));
  expect(error).toMatchObject({ code: 'ERR_TIMEOUT', name: 'TimeoutError' });
});

test('T3: each attempt has a timeout of its own', async () => {
  const dispatcher = open();
  const [skip, at] = [timeSkipper(dispatcher), latch()];
  const task = dispatcher.dispatch(secondTry, at, { ...patient, timeout: HOUR, retry: { attempts: 2, backoff: 0 } });
  await running(task);
  await skip(HOUR);
  await arrival(at);
  await skip(HOUR / 2);
  release(at);
  expect(await task).toBe(2);
});

test('T3: a cancel does not undo a timeout that passed while the event loop was blocked', async () => {
  const dispatcher = open();
  const [skip, at] = [timeSkipper(dispatcher), latch()];
  const task = dispatcher.dispatch(hold, at, { ...patient, timeout: HOUR });
  await running(task);
  const fired = skip(2 * HOUR);
  task.cancel();
  release(at);
  expect(await failure(task)).toMatchObject({ code: 'ERR_TIMEOUT' });
  await fired;
});

test('a job that is cancelled during its backoff ends at once, runs no more and frees its lane', async () => {
  const dispatcher = open({ threads: 1 });
  const counter = counters();
  const options = { lane: 'x', retry: { attempts: 2, backoff: Infinity } };
  const task = dispatcher.dispatch(crash, { how: 'exit', counter }, options);
  const later = dispatcher.dispatch(count, { counter }, { lane: 'x' });
  await next(dispatcher, 'retry');
  task.cancel();
  expect([task.state, await later]).toEqual(['cancelled', 1]);
});

test('T3: a cancel does not undo the timeout of a job whose late result is still unread', async () => {
  const at = latch();
  const task = open().dispatch(hold, at, { ...patient, timeout: 20 });
  await running(task);
  arrivalSync(at);
  Atomics.wait(counters(), 0, 0, 30);
  release(at);
  // No event can be heard here. If the job needs longer, it is timed out while it runs, with the same outcome.
  Atomics.wait(counters(), 0, 0, 50);
  task.cancel();
  expect(await failure(task)).toMatchObject({ code: 'ERR_TIMEOUT' });
});
