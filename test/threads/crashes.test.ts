import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { defineJob } from 'callboard';
import { expect, test, vi } from 'vitest';
import { failure, next, open } from '../support/dispatcher.js';
import { application } from '../support/process.js';
import { count, crash, echo, flaky, hold, limits, returnFunction, where } from './fixtures/jobs.js';
import { arrival, counters, latch, release } from './fixtures/latch.js';

const resourceLimits = { maxOldGenerationSizeMb: 32 };
const jobIn = (source) => defineJob(join(application({ 'jobs.js': source }), 'jobs.js'), 'job', () => {});

function heard(dispatcher, event) {
  const listener = vi.fn();
  dispatcher.on(event, listener);
  return listener;
}

test.each([
  ['exit', /code 3/],
  ['timer', /stray/],
  ['rejection', /stray/],
  ['memory', /memory/],
])('W1: death by %s faults only the running job, and every body runs once', async (how, message) => {
  const dispatcher = open({ threads: 1, resourceLimits });
  const [counter, crashes] = [counters(), counters()];
  const batch = () => Array.from({ length: 500 }, () => dispatcher.dispatch(count, { counter }));
  const [before, doomed, after] = [batch(), dispatcher.dispatch(crash, { how, counter: crashes }), batch()];
  expect(await failure(doomed)).toMatchObject({ code: 'ERR_THREAD_CRASHED', message: expect.stringMatching(message) });
  expect(await Promise.all([...before, ...after])).toEqual([...Array(1_000).keys()]);
  expect(crashes[0]).toBe(1);
});

test('W1: the pool is whole again after a crash', async () => {
  const dispatcher = open({ minThreads: 2 });
  await failure(dispatcher.dispatch(crash, { how: 'exit' }));
  const at = latch();
  const tasks = [dispatcher.dispatch(hold, at), dispatcher.dispatch(hold, at)];
  await arrival(at, 2);
  release(at);
  expect(new Set(await Promise.all(tasks)).size).toBe(2);
});

test('W1: a listener that hears of a crash can use the pool at once', async () => {
  const dispatcher = open({ threads: 1 });
  const doomed = dispatcher.dispatch(crash, { how: 'exit' });
  const answers = [];
  doomed.on('state', (state) => {
    if (state !== 'faulted') return;
    answers.push(dispatcher.dispatch(echo, 'answer'));
    answers[0].waitSync(0);
  });
  await failure(doomed);
  expect(await answers[0]).toBe('answer');
});

test.each([undefined, 'dedicated'])('a job whose input ends each thread faults (thread: %s)', async (thread) => {
  const dispatcher = open({ threads: 1, resourceLimits: { maxOldGenerationSizeMb: 16 } });
  const input = Array.from({ length: 600_000 }, (_, i) => ({ i, more: [i] }));
  const error = await failure(dispatcher.dispatch(echo, input, { thread }));
  expect(error.message).toMatch(/memory/);
});

test('threads have the resourceLimits, dedicated ones too', async () => {
  const dispatcher = open({ resourceLimits });
  expect(await dispatcher.dispatch(limits)).toMatchObject(resourceLimits);
  expect(await dispatcher.dispatch(limits, undefined, { thread: 'dedicated' })).toMatchObject(resourceLimits);
});

test.each(['throw', 'exit'])('retry runs a job again after a %s, up to its attempts in all', async (how) => {
  const dispatcher = open();
  const retry = { attempts: 3, backoff: 0 };
  expect(await dispatcher.dispatch(flaky, { until: 3, how }, { retry })).toBe(3);
  const error = await failure(dispatcher.dispatch(flaky, { until: 4, how }, { retry, thread: 'dedicated' }));
  expect(error.message).toMatch(how === 'exit' ? /lost its thread/ : /attempt 3/);
});

test('what no retry can cure is not retried', async () => {
  const dispatcher = open();
  const retries = heard(dispatcher, 'retry');
  for (const job of [returnFunction, jobIn('')]) {
    await failure(dispatcher.dispatch(job, undefined, { retry: { attempts: 3 } }));
  }
  expect(retries).not.toHaveBeenCalled();
});

test.each([
  ['throws', 'throw new Error("bad config");', /bad config/],
  ['imports a missing package', 'import "no-such-package";', /no-such-package/],
  ['lacks the job', 'export const other = 1;', /not exported.*other/],
])('each job of a module that %s faults with ERR_JOB_LOAD, and the thread lives', async (_, source, message) => {
  const dispatcher = open({ threads: 1 });
  const [job, thread] = [jobIn(source), await dispatcher.dispatch(where)];
  const errors = await Promise.all(Array.from({ length: 20 }, () => failure(dispatcher.dispatch(job))));
  for (const error of errors) {
    expect(error).toMatchObject({ code: 'ERR_JOB_LOAD', message: expect.stringMatching(message) });
  }
  expect(await dispatcher.dispatch(where)).toBe(thread);
});

test('a module that exits after a slow load does not go from thread to thread', async () => {
  const dispatcher = open({ minThreads: 2 });
  const exits = heard(dispatcher, 'threadExit');
  const job = jobIn('await new Promise((resolve) => setTimeout(resolve, 600)); process.exit(1);');
  expect(await failure(dispatcher.dispatch(job))).toMatchObject({ code: 'ERR_JOB_LOAD' });
  expect(exits).toHaveBeenCalledTimes(1);
});

const ENDLESS_LOAD = 'import fs from "node:fs"; fs.writeFileSync(new URL("began", import.meta.url), ""); for (;;);';
const hasBegun = (job) => existsSync(new URL('began', job.url));

test.each([0, 1])('a load that never ends is given up with its job (next priority: %i)', async (priority) => {
  const dispatcher = open({ threads: 1 });
  const job = jobIn(ENDLESS_LOAD);
  const task = dispatcher.dispatch(job, undefined, { grace: 10 });
  await vi.waitUntil(() => hasBegun(job), 60_000);
  // This reads the thread's reports, so the pool has now heard of the load.
  expect(task.waitSync(0)).toBe(false);
  const later = dispatcher.dispatch(echo, 'later', { priority });
  task.cancel();
  await next(dispatcher, 'threadExit');
  expect(await later).toBe('later');
});

test('a load that never ends is given up when its job was cancelled before the pool heard of it', async () => {
  const dispatcher = open({ threads: 1 });
  const job = jobIn(ENDLESS_LOAD);
  await dispatcher.dispatch(echo, 'warm');
  const task = dispatcher.dispatch(job);
  await Promise.resolve();
  while (!hasBegun(job)) Atomics.wait(counters(), 0, 0, 1);
  task.cancel();
  expect(await dispatcher.dispatch(echo, 'later')).toBe('later');
});
