import { defineJob, parallelFor, parallelForEach, parallelMap } from 'callboard';
import { expect, test } from 'vitest';
import { failure, next, open } from '../support/dispatcher.js';
import { count } from '../support/jobs.js';
import { arrival, counters, latch, release } from '../threads/fixtures/latch.js';
import * as jobs from './fixtures/loop-jobs.js';

const { same, scripted, square } = jobs;
const upTo = (length) => [...Array(length).keys()];

test('each index of a long range runs exactly once', async () => {
  const runs = counters(200_000);
  const result = await parallelFor(open(), -50, 199_950, scripted, { data: { runs, origin: -50 } });
  expect(result).toEqual({ isCompleted: true, breakIndex: undefined, value: undefined });
  expect(runs.findIndex((runCount) => runCount !== 1)).toBe(-1);
});

test('an empty or backward range, or no items, starts no thread', async () => {
  const dispatcher = open();
  const nothing = { isCompleted: true, breakIndex: undefined, value: undefined };
  expect(await parallelFor(dispatcher, 3, 3, same, { reduce: 'sum' })).toEqual(nothing);
  expect(await parallelFor(dispatcher, 3, -3, same)).toEqual(nothing);
  expect(await parallelMap(dispatcher, [], same)).toEqual([]);
  expect(dispatcher.stats().threads).toBe(0);
});

test('into puts the result for from + n at place n, with or without a reduction', async () => {
  for (const reduce of [undefined, 'max'] as const) {
    const into = counters(5_001);
    const { value } = await parallelFor(open(), -10, 4_990, jobs.sometimesLater, { into, reduce });
    expect([...into]).toEqual([...upTo(5_000).map((n) => n - 10), 0]);
    expect(value).toBe(reduce && 4_989);
  }
});

test.each([
  ['sum', jobs.same, 4_999_450_000],
  ['min', jobs.same, -5],
  ['max', jobs.same, 99_994],
  ['sum', jobs.sometimesLater, 4_999_450_000],
  ['sum', jobs.big, 4_999_450_000n],
])('reduce: %s combines the results (%#)', async (reduce, job, expected) => {
  const { value } = await parallelFor(open(), -5, 99_995, job, { reduce });
  expect(value).toBe(expected);
});

test('a job reduces in index order, and its throw faults the loop', async () => {
  const dispatcher = open();
  expect((await parallelFor(dispatcher, 0, 9_000, jobs.listed, { reduce: jobs.join })).value).toBe(`${upTo(9_000)},`);
  expect((await failure(parallelFor(dispatcher, 0, 2, same, { reduce: jobs.refuse }))).message).toMatch('no sum');
});

test('a break runs all lower indices, also below zero', async () => {
  const data = { breaks: [-70, 20] };
  const result = await parallelFor(open(), -10_000, Number.MAX_SAFE_INTEGER, scripted, { data, reduce: 'sum' });
  expect(result).toEqual({ isCompleted: false, breakIndex: -70, value: (-10_070 * 9_931) / 2 });
});

test('a stop ends a range that is as good as endless', async () => {
  const result = await parallelFor(open(), 0, Number.MAX_SAFE_INTEGER, scripted, { data: { stops: [5_000] } });
  expect(result).toMatchObject({ isCompleted: false, breakIndex: undefined });
});

test('a body gets its index and the data as it was at the call', async () => {
  const data = { word: 'before' };
  const task = parallelMap(open(), 'ab', jobs.placed, { data });
  data.word = 'after';
  expect(await task).toEqual([
    [0, 'a', { word: 'before' }],
    [1, 'b', { word: 'before' }],
  ]);
});

test('Buffers and errors cross as items, results and data', async () => {
  const dispatcher = open();
  const kinds = [Buffer.from('abc'), Object.assign(new TypeError('odd'), { code: 'E_ODD' }), new Map([[1, 2n]]), null];
  const items = upTo(40).map((n) => kinds[n % 4]);
  const results = await parallelMap(dispatcher, items, same);
  expect(results).toStrictEqual(items);
  expect(results[37].code).toBe('E_ODD');
  expect(await parallelMap(dispatcher, [0], jobs.dataOf, { data: kinds[0] })).toStrictEqual([kinds[0]]);
});

test('a body can transfer its result', async () => {
  expect(await parallelMap(open(), upTo(50), jobs.moved)).toEqual(upTo(50).map((n) => Uint8Array.of(n)));
});

test.each([
  [1, 1],
  [2, 2],
  [undefined, 3],
  [Infinity, 3],
])('with concurrency %s, %i of 3 threads run iterations', async (concurrency, expected) => {
  const [dispatcher, gate] = [open({ threads: 3 }), latch()];
  const task = parallelMap(dispatcher, upTo(20), jobs.held, { concurrency, data: gate });
  await arrival(gate, expected);
  expect(dispatcher.stats()).toMatchObject({ busyThreads: expected, queued: 0 });
  release(gate);
  expect(await task).toEqual(upTo(20));
});

test('slow iterations after many quick ones are shared between the threads', async () => {
  const dispatcher = open();
  const data = { from: 60_000, to: 60_500, first: counters(), shared: counters() };
  await parallelFor(dispatcher, 0, data.to, jobs.cliff, { data });
  expect(data.shared[0]).toBe(1);
});

test('progress rises to the total, in far fewer steps than there are iterations', async () => {
  const [dispatcher, heard] = [open(), []];
  const onProgress = (progress) => heard.push(progress);
  await parallelFor(dispatcher, 0, 1e6, same, { onProgress });
  expect(heard.at(-1)).toEqual({ done: 1e6, total: 1e6 });
  expect(heard.every(({ done }, step) => done > (heard[step - 1]?.done ?? 0))).toBe(true);
  expect(heard.length).toBeLessThan(1_000);
  await parallelForEach(dispatcher, upTo(3).values(), same, { onProgress });
  expect(heard.at(-1)).toEqual({ done: 3, total: undefined });
});

test('a cancel stops bodies that never look for it, and their thread lives', async () => {
  const dispatcher = open({ threads: 1 });
  const thread = await dispatcher.dispatch(jobs.where);
  const task = parallelFor(dispatcher, 0, Number.MAX_SAFE_INTEGER, square, { grace: Infinity });
  await next(task, 'progress');
  task.cancel();
  await task.wait();
  expect([task.state, await dispatcher.dispatch(jobs.where)]).toEqual(['cancelled', thread]);
});

test('a signal wakes sleeping bodies, and the loop is cancelled', async () => {
  const [controller, data] = [new AbortController(), latch()];
  const task = parallelFor(open(), 0, 9, jobs.asleep, { data, signal: controller.signal, grace: Infinity });
  await arrival(data, 2);
  controller.abort('enough');
  expect(await failure(task)).toMatchObject({ code: 'ERR_CANCELLED', cause: 'enough' });
  expect(data[0]).toBe(2);
});

test.each(['cancel', 'kill'])('a %s gives up a body that is stuck', async (how) => {
  const data = latch();
  const task = parallelFor(open(), 0, 9, jobs.held, { data, grace: how === 'kill' ? Infinity : 1 });
  await arrival(data, 2);
  task[how]();
  await task.wait();
  expect(task.state).toBe('cancelled');
});

test('a timeout limits the whole loop', async () => {
  const task = parallelFor(open(), 0, Number.MAX_SAFE_INTEGER, square, { timeout: 50 });
  expect((await failure(task)).code).toBe('ERR_TIMEOUT');
});

test('a fault tells its index and keeps its class and code', async () => {
  const error = await failure(parallelFor(open(), 0, 1e12, scripted, { data: { throws: [4_321] } }));
  expect(error).toBeInstanceOf(AggregateError);
  expect(error).toMatchObject({ indices: [4_321], message: 'The loop over "scripted" faulted at index 4321: at 4321' });
  expect([error.errors[0] instanceof RangeError, error.errors[0].code]).toEqual([true, 'E_SCRIPT']);
});

test('a fault leaves a running iteration to end, and its fault is told too', async () => {
  const [dispatcher, data] = [open(), latch()];
  const task = parallelFor(dispatcher, 0, 9, jobs.bystander, { data, grace: 0 });
  await arrival(data);
  while (dispatcher.stats().completed === 0) await next(dispatcher, 'state');
  await dispatcher.yield();
  release(data);
  const { indices, errors } = await failure(task);
  expect([indices, errors.map(({ message }) => message)]).toEqual([
    [0, 1],
    ['first', 'left alone'],
  ]);
});

test.each([
  ['an item that cannot cross', { item: () => {} }, 'ERR_NOT_CLONEABLE'],
  ['a result that cannot cross', { functions: [333] }, 'ERR_NOT_CLONEABLE'],
  ['a thrown value that cannot cross', { throwsFunction: [333] }, 'ERR_NOT_CLONEABLE'],
  ['a crash', { exits: [333] }, 'ERR_THREAD_CRASHED'],
])('%s is named by its index, and the pool goes on', async (_, { item, ...data }, code) => {
  const dispatcher = open();
  const error = await failure(parallelMap(dispatcher, upTo(900).with(333, item), scripted, { data }));
  expect(error).toMatchObject({ indices: [333], errors: [{ code }] });
  expect(await parallelMap(dispatcher, [2, 3], square)).toEqual([4, 9]);
});

test('a crash in a range is named by its index', async () => {
  const error = await failure(parallelFor(open(), 0, 1e6, scripted, { data: { exits: [54_321] }, reduce: 'sum' }));
  expect(error.indices).toEqual([54_321]);
});

test('a result that cannot cross does not hide a later fault', async () => {
  const data = { runs: counters(900), functions: [333], throws: [334] };
  const error = await failure(parallelMap(open({ threads: 1 }), upTo(900), scripted, { data }));
  expect(error.indices).toEqual(data.runs[334] ? [333, 334] : [333]);
});

test('data that cannot cross, or a job that does not load, faults the loop as a whole', async () => {
  const dispatcher = open();
  const missing = defineJob(same.url, 'missing', () => {});
  const refused = await failure(parallelMap(dispatcher, [1, 2], same, { data: () => {} }));
  expect(refused).toMatchObject({ code: 'ERR_NOT_CLONEABLE', message: expect.stringMatching('The data of "same"') });
  for (const [job, reduce] of [[missing], [same, missing]]) {
    const task = parallelFor(dispatcher, 0, 9, job, { reduce });
    expect(await failure(task)).toMatchObject({ code: 'ERR_JOB_LOAD', message: expect.stringMatching('"missing"') });
  }
});

test.each([
  ['scope', TypeError, () => parallelFor({}, 0, 1, same)],
  ['from', RangeError, (scope) => parallelFor(scope, 0.5, 1, same)],
  ['to', RangeError, (scope) => parallelFor(scope, 0, Infinity, same)],
  ['to', TypeError, (scope) => parallelFor(scope, 0, '1', same)],
  ['job', TypeError, (scope) => parallelFor(scope, 0, 1, () => {})],
  ['job', TypeError, (scope) => parallelMap(scope, [], count)],
  ['items', TypeError, (scope) => parallelForEach(scope, null, same)],
  ['concurrency', RangeError, (scope) => parallelMap(scope, [], same, { concurrency: 0 })],
  ['onProgress', TypeError, (scope) => parallelMap(scope, [], same, { onProgress: 1 })],
  ['into', TypeError, (scope) => parallelFor(scope, 0, 1, same, { into: new Int32Array(1) })],
  ['into.length', RangeError, (scope) => parallelFor(scope, 0, 2, same, { into: counters(1) })],
  ['reduce', TypeError, (scope) => parallelFor(scope, 0, 1, same, { reduce: ['sum'] })],
  [
    'reduce',
    TypeError,
    (scope) => parallelFor(scope, 0, 1, same, { reduce: defineJob(same.url, 'a', async () => {}) }),
  ],
  ['reduce', TypeError, (scope) => parallelMap(scope, [], same, { reduce: 'sum' })],
])('a bad "%s" throws at the call (%#)', (name, type, call) => {
  const dispatcher = open();
  expect(() => call(dispatcher)).toThrow(type);
  expect(() => call(dispatcher)).toThrow(`"${name}"`);
});
