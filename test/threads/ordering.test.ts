import { expect, test } from 'vitest';
import { failure, open } from '../support/dispatcher.js';
import { count, echo, hold, overlap, report } from './fixtures/jobs.js';
import { arrival, counters, latch, release } from './fixtures/latch.js';

const range = (length) => Array.from({ length }, (_, i) => i);

/** After a run of tiny jobs, each thread is offered many at once. */
async function warm(threads) {
  const dispatcher = open({ threads });
  const counter = counters();
  await Promise.all(range(3_000).map(() => dispatcher.dispatch(count, { counter })));
  return dispatcher;
}

test('O1: on one thread, jobs start by priority, then in call order', async () => {
  const dispatcher = await warm(1);
  const [counter, at] = [counters(), latch()];
  dispatcher.dispatch(hold, at);
  await arrival(at);
  const jobs = [];
  for (const i of range(300)) {
    const priority = ((i * 7) % 5) - 2;
    jobs.push({ priority, task: dispatcher.dispatch(count, { counter }, { priority }) });
    if (i % 3 === 0) await Promise.resolve();
  }
  release(at);
  const expected = jobs.toSorted((a, b) => b.priority - a.priority);
  expect(await Promise.all(expected.map(({ task }) => task))).toEqual(range(300));
});

test('O1: an urgent job passes those that its thread was already offered', async () => {
  const dispatcher = await warm(1);
  const [counter, at] = [counters(), latch()];
  const tasks = range(50).map((i) => dispatcher.dispatch(count, { counter, at: i === 0 ? at : undefined }));
  await arrival(at);
  const urgent = dispatcher.dispatch(count, { counter }, { priority: 1 });
  release(at);
  expect(await Promise.all([tasks[0], urgent, ...tasks.slice(1)])).toEqual(range(51));
});

test('O1: 20 clients that loop on one thread are served in call order', async () => {
  const dispatcher = open({ threads: 1 });
  const counter = counters();
  let calls = 0;
  const client = async () => {
    for (const _ of range(100)) {
      const call = calls++;
      expect(await dispatcher.dispatch(count, { counter })).toBe(call);
    }
  };
  await Promise.all(range(20).map(client));
});

test('O2: jobs in one lane never overlap, and run in call order whatever their priority', async () => {
  const dispatcher = open({ threads: 3, minThreads: 3 });
  const lanes = range(2).map(() => ({ inside: counters(), counter: counters() }));
  const tasks = range(80).map((i) => dispatcher.dispatch(overlap, lanes[i % 2], { lane: i % 2, priority: i }));
  expect(await Promise.all(tasks)).toEqual(range(80).map((i) => ({ others: 0, order: i >> 1 })));
});

test.each([
  ['new', async () => open()],
  ['warm', () => warm(2)],
])('O3: no job waits behind a busy thread of a %s pool while another is idle', async (_, make) => {
  const dispatcher = await make();
  const at = latch();
  const slow = dispatcher.dispatch(hold, at);
  const results = await Promise.all(range(500).map((i) => dispatcher.dispatch(echo, i)));
  expect([results, slow.isDone]).toEqual([range(500), false]);
  release(at);
});

test('O3: no result waits behind a later job', async () => {
  const dispatcher = await warm(1);
  const at = latch();
  const values = [1, 'x'.repeat(200_000), new Map([[1, 2]]), 2];
  const tasks = values.map((value) => dispatcher.dispatch(echo, value));
  const slow = dispatcher.dispatch(hold, at);
  expect(await Promise.all(tasks)).toEqual(values);
  expect(slow.isDone).toBe(false);
  release(at);
});

test('O4: progress of any size arrives in order, after the start and before the end', async () => {
  const values = range(20_000).map((i) => (i % 1_000 === 0 ? new Set([i]) : i));
  const task = open().dispatch(report, values);
  const heard = [];
  task.on('progress', (value) => heard.push(value));
  task.on('state', (state) => heard.push(state));
  await task;
  expect(heard).toEqual(['running', ...values, 'completed']);
});

test('a full queue faults the new job and loses nothing that it accepted', async () => {
  const dispatcher = open({ threads: 1, maxQueue: 5 });
  const accepted = range(5).map((i) => dispatcher.dispatch(echo, i));
  expect(await failure(dispatcher.dispatch(echo, 5))).toMatchObject({ code: 'ERR_QUEUE_FULL' });
  expect(await Promise.all(accepted)).toEqual(range(5));
  expect(await dispatcher.dispatch(echo, 6)).toBe(6);
});

test('a producer that awaits ready() fills the queue and never passes it', async () => {
  const dispatcher = open({ maxQueue: 10 });
  const tasks = [];
  let most = 0;
  for (const i of range(10_000)) {
    await dispatcher.ready();
    tasks.push(dispatcher.dispatch(echo, i));
    const { queued, pending } = dispatcher.stats();
    expect(queued).toBe(pending);
    most = Math.max(most, queued);
  }
  expect(await Promise.all(tasks)).toEqual(range(10_000));
  expect(most).toBe(10);
});
