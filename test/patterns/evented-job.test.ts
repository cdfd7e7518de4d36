import { createBackgroundWorker, createEventedJob } from 'callboard';
import { simulate } from 'callboard/testing';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { failure, next, open } from '../support/dispatcher.ts';
import { count, echo, nap, spin } from '../support/jobs.js';
import { PROPERTY_TIMEOUT } from '../support/runs.ts';
import { arrival, latch, release } from '../threads/fixtures/latch.js';
import { holds } from './fixtures/schedules.ts';
import { halve, sums } from './fixtures/worker-jobs.js';

const BUSY = expect.objectContaining({ code: 'ERR_BUSY' });
const CANCELLED = { state: 'cancelled', error: expect.objectContaining({ code: 'ERR_CANCELLED' }) };

/** The arguments of each event, in order. */
function record(source) {
  const events = [];
  for (const name of ['progress', 'completed']) source.on(name, (...values) => events.push(values));
  return events;
}

describe('a background worker', () => {
  test('reports progress and the exact total, while this thread goes on', async () => {
    const worker = createBackgroundWorker(open(), sums);
    const events = record(worker);
    const midway = latch();
    expect(worker.isBusy).toBe(false);
    worker.start(midway);
    // The job cannot end unless this thread runs while it does.
    await arrival(midway);
    expect(worker.isBusy).toBe(true);
    release(midway);
    await next(worker, 'completed');
    expect(events).toStrictEqual([[20], [40], [60], [80], [100], [{ state: 'completed', result: 2749999925000000 }]]);
    expect(worker.isBusy).toBe(false);
  });

  test('cancelled midway, reports the cancellation and no result', async () => {
    const worker = createBackgroundWorker(open(), sums, { grace: Infinity });
    const events = record(worker);
    const midway = latch();
    worker.start(midway);
    await arrival(midway);
    expect(worker.cancel()).toBe(true);
    expect(worker.isBusy).toBe(true);
    release(midway);
    await next(worker, 'completed');
    expect(events).toStrictEqual([[20], [40], [CANCELLED]]);
    expect(worker.cancel()).toBe(false);
  });

  test('refuses a start while busy, and is free again in its handler', async () => {
    const results = [];
    await open().run((ctx) => {
      const worker = createBackgroundWorker(ctx, halve);
      worker.on('completed', ({ state, result, error }) => {
        results.push(result ?? error.message);
        if (state === 'completed') worker.start(result);
      });
      worker.start(12);
      expect(() => worker.start(2)).toThrow(BUSY);
    });
    expect(results).toEqual([6, 3, '3 is odd.']);
  });

  test('never completes inside cancel(), even if the job has not begun', async () => {
    const worker = createBackgroundWorker(open(), spin);
    const events = record(worker);
    worker.start();
    worker.cancel();
    expect([events, worker.isBusy]).toEqual([[], true]);
    expect(await next(worker, 'completed')).toEqual([CANCELLED]);
  });

  test('whose job cannot start says so before its scope ends', async () => {
    const outcomes = [];
    await simulate(async (scope) => {
      await scope.run((ctx) => {
        const worker = createBackgroundWorker(ctx, echo);
        worker.on('completed', ({ result, error }) => {
          outcomes.push(result ?? error.code);
          if (outcomes.length === 1) worker.start('again');
        });
        worker.start(() => {});
      });
      outcomes.push('ended');
    });
    expect(outcomes).toEqual(['ERR_NOT_CLONEABLE', 'again', 'ended']);
  });

  test('completes before close() resolves, and afterwards with ERR_CLOSED', async () => {
    const dispatcher = open();
    const worker = createBackgroundWorker(dispatcher, echo);
    const events = record(worker);
    worker.start(1);
    await dispatcher.close();
    expect(events).toEqual([[{ state: 'completed', result: 1 }]]);
    worker.start(2);
    expect(await next(worker, 'completed')).toMatchObject([{ state: 'faulted', error: { code: 'ERR_CLOSED' } }]);
  });

  test('with no listener leaves a fault to its scope', async () => {
    const scope = open().run((ctx) => createBackgroundWorker(ctx, halve).start(1));
    expect((await failure(scope)).message).toBe('1 is odd.');
  });

  test('reports a throwing listener, and tells the others', async () => {
    const dispatcher = open();
    const worker = createBackgroundWorker(dispatcher, echo);
    worker.on('completed', () => JSON.parse('{'));
    worker.start(1);
    expect(await next(worker, 'completed')).toMatchObject([{ result: 1 }]);
    expect(dispatcher.faults.splice(0)).toEqual([expect.any(SyntaxError)]);
  });
});

describe('an evented job', () => {
  test('tells calls apart, and cancels one, by token', async () => {
    const job = createEventedJob(open(), spin, { grace: Infinity });
    const spinning = new Set();
    job.start(undefined, 'a');
    job.start(undefined, 'b');
    expect(() => job.start(undefined, 'a')).toThrow(BUSY);
    await new Promise((resolve) => job.on('progress', (_, token) => spinning.add(token).size === 2 && resolve()));
    expect([job.cancel('b'), job.cancel('c')]).toEqual([true, false]);
    expect(await next(job, 'completed')).toEqual([CANCELLED, 'b']);
    expect(job.isBusy).toBe(true);
    job.cancel('a');
    expect(await next(job, 'completed')).toEqual([CANCELLED, 'a']);
    expect(job.isBusy).toBe(false);
  });

  test('completes each call once, with its own result, before its scope ends', { timeout: PROPERTY_TIMEOUT }, () =>
    holds(fc.array(fc.tuple(fc.nat(9), fc.boolean()), { maxLength: 6 }), async (scope, calls) => {
      const ended = [];
      const owner = scope.run(
        async (ctx) => {
          const job = createEventedJob(ctx, nap, { timeout: 5_000 });
          job.on('completed', (completion, token) => ended.push({ ...completion, token, isBusy: job.isBusy }));
          for (const [token, [ms]] of calls.entries()) job.start(ms, token);
          await ctx.yield();
          for (const [token, [, isCancelled]] of calls.entries()) if (isCancelled) job.cancel(token);
        },
        { name: 'owner' },
      );
      let hasRun = false;
      owner.on('state', (state) => (hasRun ||= state === 'running'));
      await owner.wait();
      expect(ended.map(({ token }) => token).sort()).toEqual(hasRun ? [...calls.keys()] : []);
      for (const [index, { state, result, token, isBusy }] of ended.entries()) {
        expect(result).toBe(state === 'completed' ? calls[token][0] : undefined);
        expect(isBusy).toBe(index < ended.length - 1);
      }
    }),
  );
});

test.each([
  ['scope', () => createEventedJob({}, echo)],
  ['job', (scope) => createBackgroundWorker(scope, () => {})],
  ['job', (scope) => createBackgroundWorker(scope, count).start(1)],
  ['start', (scope) => createBackgroundWorker(scope, echo, { start: 'manual' })],
  ['event', (scope) => createBackgroundWorker(scope, echo).on('done', () => {})],
  ['listener', (scope) => createBackgroundWorker(scope, echo).on('completed')],
])('a bad "%s" throws at the call', (name, call) => {
  expect(() => call(open())).toThrow(`"${name}"`);
});
