import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { runInNewContext } from 'node:vm';
import { metrics, SpanStatusCode, trace } from '@opentelemetry/api';
import { all, createTimer, parallelMap } from 'callboard';
import { enableTelemetry } from 'callboard/inspector';
import { describe, expect, onTestFinished, test } from 'vitest';
import { failure, gate, next, open, running } from '../support/dispatcher.ts';
import { application, node, ROOT } from '../support/process.ts';
import { traceparent } from './fixtures/work.js';
import { collector, headerOf, traced, useContextManager } from './rig.ts';

describe.each([true, false])('with a context manager: %s', (isManaged) => {
  test("a task's span is its owner's child, and sleeps, yields, combinators and daemons have none", async () => {
    if (isManaged) useContextManager();
    const { dispatcher, links } = await traced();
    await dispatcher.run(async function outer(ctx) {
      await all([ctx.sleep(1), ctx.yield()]);
      await ctx.run((daemon) => daemon.run(function inner() {}), { daemon: true });
      await ctx.dispatch(traceparent);
    });
    expect(links()).toEqual(['outer', 'outer > inner', 'outer > traceparent']);
  });

  test("a loop's chunks belong to that loop, beside another", async () => {
    if (isManaged) useContextManager();
    const { dispatcher, span } = await traced();
    const items = Array.from({ length: 200 }, (_, n) => n);
    const loop = (name) => dispatcher.run((ctx) => parallelMap(ctx, items, traceparent), { name });
    const tracesOf = (headers) => [...new Set(headers.map((header) => header.split('-')[1]))];
    const results = await all([loop('a'), loop('b')]);
    expect(results.map(tracesOf)).toEqual(['a', 'b'].map((name) => [span(name).spanContext().traceId]));
  });
});

test("the caller's active span is the parent, and a body runs with its own span active", async () => {
  useContextManager();
  const { dispatcher, tracer, links } = await traced();
  await dispatcher.run(async function outer(ctx) {
    await ctx.yield();
    await tracer.startActiveSpan('mine', (mine) => ctx.run(function inner() {}).finally(() => mine.end()));
  });
  expect(links()).toEqual(['mine > inner', 'outer', 'outer > mine']);
});

test("a timer's tick begins a trace", async () => {
  useContextManager();
  const { dispatcher, links } = await traced();
  await dispatcher.run(async function outer(ctx) {
    const ticked = gate();
    createTimer(ctx, () => ticked.open(), { due: 1 });
    await ticked;
  });
  expect(links()).toEqual(['outer', 'tick']);
});

test('each job of a batch sees the traceparent of its own span', async () => {
  const { dispatcher, span } = await traced();
  const names = Array.from({ length: 50 }, (_, n) => `job ${n}`);
  const seen = await all(names.map((name) => dispatcher.dispatch(traceparent, undefined, { name })));
  expect(seen).toEqual(names.map((name) => headerOf(span(name))));
});

test('a span has the state, the attempts and the error', async () => {
  const { dispatcher, span } = await traced();
  const error = Object.assign(new Error('no luck'), { code: 'E_LUCK' });
  await failure(dispatcher.run(() => Promise.reject(error), { name: 'unlucky', retry: { attempts: 2 } }));
  expect(span('unlucky')).toMatchObject({
    attributes: {
      'callboard.kind': 'task',
      'callboard.state': 'faulted',
      'callboard.attempt': 2,
      'error.type': 'E_LUCK',
    },
    status: { code: SpanStatusCode.ERROR, message: 'no luck' },
    events: [{ name: 'retry' }, { name: 'exception' }],
  });
  dispatcher.run(function unwanted() {}).cancel();
  expect(span('unwanted')).toMatchObject({
    attributes: { 'callboard.state': 'cancelled' },
    status: { code: SpanStatusCode.UNSET },
  });
});

test('time in the queue is told apart from running time', async () => {
  const { dispatcher, span, metrics } = await traced();
  dispatcher.run((ctx) => ctx.sleep(30), { lane: 'one', name: 'first' });
  await dispatcher.run(() => {}, { lane: 'one', name: 'second' });
  expect(span('second').attributes['callboard.queue.duration']).toBeGreaterThan(0.029);
  const points = await metrics();
  expect(points['callboard.task.duration'][0].value.sum).toBeGreaterThan(0.029);
  expect(points['callboard.task.queue.duration'][1].value.sum).toBeGreaterThan(0.029);
});

test('recording a fault does not count as observing it', async () => {
  const { dispatcher } = await traced();
  dispatcher.run(() => Promise.reject('lost'));
  await next(dispatcher, 'unhandledFault');
  expect(dispatcher.faults.splice(0)).toEqual(['lost']);
});

test('metrics keep 100 names apart, and count the rest together', async () => {
  const { dispatcher, metrics } = await traced();
  await all(Array.from({ length: 130 }, (_, n) => dispatcher.run(() => {}, { name: `user ${n}` })));
  const points = (await metrics())['callboard.task.count'];
  expect(points).toHaveLength(101);
  expect(points.at(-1)).toMatchObject({ value: 30, attributes: { 'callboard.name': '(other)' } });
});

test('the gauges add up the dispatchers of one provider', async () => {
  const sink = collector();
  for (const { dispatcher } of [await traced(sink), await traced(sink)]) {
    await dispatcher.dispatch(traceparent);
    dispatcher.dispatch(traceparent, undefined, { start: 'manual' });
  }
  expect(await sink.metrics()).toMatchObject({
    'callboard.queue.depth': [{ value: 2 }],
    'callboard.threads': [{ value: 2 }],
    'callboard.threads.busy': [{ value: 0 }],
  });
});

test('nothing is recorded after stop(), not even the end of what was running', async () => {
  const { dispatcher, stop, spans, metrics } = await traced();
  const release = gate();
  const task = dispatcher.run(() => release);
  await running(task);
  stop();
  release.open();
  await task;
  expect(await dispatcher.dispatch(traceparent)).toBeUndefined();
  expect([spans(), await metrics()]).toEqual([[], {}]);
});

test('a dispatcher has one telemetry at a time, and an old stop() leaves a new one on', async () => {
  const { dispatcher, stop, providers } = await traced();
  expect((await failure(enableTelemetry(dispatcher))).message).toContain('has telemetry already');
  stop();
  await enableTelemetry(dispatcher, providers);
  stop();
  expect(await dispatcher.dispatch(traceparent)).toMatch(/^00-/);
});

test('the global providers are the default, and with none there is no traceparent', async () => {
  const [before, after, sink] = [open(), open(), collector()];
  await enableTelemetry(before);
  expect(await before.dispatch(traceparent)).toBeUndefined();
  trace.setGlobalTracerProvider(sink.providers.tracerProvider);
  metrics.setGlobalMeterProvider(sink.providers.meterProvider);
  onTestFinished(() => void [trace.disable(), metrics.disable()]);
  await enableTelemetry(after);
  expect(await after.dispatch(traceparent)).toBe(headerOf(sink.span('traceparent')));
  expect(await sink.metrics()).toMatchObject({ 'callboard.task.count': [{ value: 1 }] });
});

test('a bad argument throws at the call, and is named', () => {
  expect(() => enableTelemetry({})).toThrow(/"dispatcher"/);
  expect(() => enableTelemetry(open(), { tracerProvider: {} })).toThrow(/tracerProvider/);
  expect(() => enableTelemetry(open(), { meterProvider: 1 })).toThrow(/meterProvider/);
});

test('without @opentelemetry/api the entry loads, and the error has the install command', async () => {
  const main = `import { createDispatcher } from 'callboard';
    import { enableTelemetry } from 'callboard/inspector';
    await enableTelemetry(createDispatcher()).catch((error) => console.log(error.message));`;
  const app = application({ 'main.js': main }, ['xstate', 'eventemitter3', 'devalue', 'croner', 'js-tokens']);
  // A copy, since from behind a link it would find this repository's packages.
  const installed = join(app, 'node_modules/callboard');
  rmSync(installed);
  for (const name of ['package.json', 'dist']) cpSync(join(ROOT, name), join(installed, name), { recursive: true });
  expect(await node(app, 'main.js')).toMatchObject({
    stdout: expect.stringContaining('npm install @opentelemetry/api'),
    stderr: '',
  });
});

test('an error of another realm is recorded with its type and its stack', async () => {
  const { dispatcher, span } = await traced();
  const error = runInNewContext('new RangeError("no luck")');
  await failure(dispatcher.run(() => Promise.reject(error), { name: 'unlucky' }));
  expect(span('unlucky')).toMatchObject({
    attributes: { 'error.type': 'RangeError' },
    events: [{ attributes: { 'exception.stacktrace': error.stack } }],
  });
});
