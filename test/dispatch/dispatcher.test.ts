import { all, createDispatcher, createTaskSource, defineJob, race } from 'callboard';
import { expect, test } from 'vitest';
import { failure, gate, open, running } from '../support/dispatcher.ts';

test('a retry runs the body again after a growing, jittered pause', async () => {
  const dispatcher = open();
  const retries = [];
  dispatcher.on('retry', (_, details) => retries.push(details));
  const retry = { attempts: 4, backoff: { initial: 2, max: 6 } };
  expect(await failure(dispatcher.run((ctx) => Promise.reject(ctx.attempt), { retry }))).toBe(4);
  expect(retries.map(({ error }) => error)).toEqual([1, 2, 3]);
  for (const [index, full] of [2, 4, 6].entries()) {
    expect(retries[index].delay).toBeGreaterThan(full / 2);
    expect(retries[index].delay).toBeLessThanOrEqual(full);
  }
});

test('`when` ends the retries, and so does a cancel during the pause', async () => {
  const dispatcher = open();
  const body = (ctx) => Promise.reject(ctx.attempt);
  expect(await failure(dispatcher.run(body, { retry: { attempts: 9, backoff: 0, when: (n) => n < 2 } }))).toBe(2);
  dispatcher.on('retry', (task) => task.cancel());
  const task = dispatcher.run(body, { retry: { attempts: 9, backoff: Infinity } });
  expect(await failure(task)).toMatchObject({ code: 'ERR_CANCELLED' });
});

test('a change to the options after the call does not reach the task', async () => {
  const retry = { attempts: 2, backoff: 0 };
  const task = open().run((ctx) => Promise.reject(ctx.attempt), { retry });
  retry.attempts = 5;
  expect(await failure(task)).toBe(2);
});

test('close() drains running work, which may start more, and refuses new work', async () => {
  const dispatcher = open();
  const held = gate();
  const task = dispatcher.run((ctx) => held.then(() => ctx.run(() => 'child')));
  const manual = dispatcher.run(() => {}, { start: 'manual' });
  const closed = dispatcher.close();
  expect(await failure(dispatcher.run(() => {}))).toMatchObject({ code: 'ERR_CLOSED' });
  held.open();
  await closed;
  expect([task.result, manual.state]).toEqual(['child', 'cancelled']);
});

test('close({ cancel: true }) cuts a drain short, and disposing closes', async () => {
  const dispatcher = open();
  const sleep = dispatcher.sleep(Infinity);
  await Promise.all([dispatcher[Symbol.asyncDispose](), dispatcher.close({ cancel: true })]);
  expect([sleep.state, dispatcher.signal.aborted]).toEqual(['cancelled', true]);
});

test('stats() counts tasks by state', async () => {
  const dispatcher = open();
  await running(dispatcher.run(() => gate(), { grace: 0 }));
  await failure(dispatcher.run(() => Promise.reject(1)));
  await dispatcher.yield();
  dispatcher.sleep(9).cancel();
  createTaskSource(dispatcher);
  expect(dispatcher.stats()).toMatchObject({ pending: 1, running: 1, completed: 1, faulted: 1, cancelled: 1 });
});

const job = defineJob(import.meta.url, 'job', () => {});
const body = () => {};

test.each([
  ['"ms"', RangeError, (d) => d.sleep(-1)],
  ['"ms"', RangeError, (d) => d.sleep(Number.NaN)],
  ['"ms"', TypeError, (d) => d.sleep('5')],
  ['"threads"', RangeError, () => createDispatcher({ threads: 0 })],
  ['"minThreads"', RangeError, () => createDispatcher({ threads: 1, minThreads: 2 })],
  ['"resourceLimits.heap"', TypeError, () => createDispatcher({ resourceLimits: { heap: 1 } })],
  ['"job" must be made by defineJob', TypeError, (d) => d.dispatch(body, 1)],
  ['"body"', TypeError, (d) => d.run(Promise.resolve())],
  ['Unknown option "timeOut"', TypeError, (d) => d.run(body, { timeOut: 1 })],
  ['Unknown option "priority"', TypeError, (d) => d.run(body, { priority: 1 })],
  ['"timeout"', RangeError, (d) => d.dispatch(job, 1, { timeout: Number.NaN })],
  ['"retry.attempts"', TypeError, (d) => d.run(body, { retry: {} })],
  ['"retry.backoff.jitter"', RangeError, (d) => d.run(body, { retry: { attempts: 2, backoff: { jitter: 2 } } })],
  ['"transfer[0]"', TypeError, (d) => d.dispatch(job, 1, { transfer: [new Uint8Array(1)] })],
  ['"signal"', TypeError, (d) => d.run(body, { signal: new AbortController() })],
  ['"event"', TypeError, (d) => d.on('error', body)],
  ['"tasks[0]"', TypeError, () => all([Promise.resolve()])],
  ['"tasks" is empty', RangeError, () => race([])],
  ['"scope"', TypeError, () => createTaskSource({})],
  ['"url"', TypeError, () => defineJob('./jobs.js', 'job', body)],
])('a bad argument fails at the call and starts nothing: %s', (message, kind, call) => {
  const dispatcher = open();
  expect(() => call(dispatcher)).toThrow(kind);
  expect(() => call(dispatcher)).toThrow(message);
  expect(dispatcher.stats()).toMatchObject({ pending: 0, running: 0 });
});
