import { join } from 'node:path';
import { context, INVALID_SPAN_CONTEXT, trace } from '@opentelemetry/api';
import { defineWorkflow, openEngine } from 'callboard/workflow';
import { expect, test } from 'vitest';
import { createMachine, fromPromise } from 'xstate';
import { usePostgres } from '../support/postgres.ts';
import { folder } from '../support/process.ts';
import { traceparent } from './fixtures/work.js';
import { collector, headerOf, TRACESTATE, traced, useContextManager, withTracestate } from './rig.ts';

const postgres = usePostgres();

const child = defineWorkflow('child', (_, wf) => wf.step('last', () => {}));
const order = defineWorkflow('order', async (_, wf) => {
  const inner = await wf.step('first', (ctx) => ctx.dispatch(traceparent, undefined, { name: 'inner' }));
  await wf.receive('go');
  const own = await wf.dispatch(traceparent);
  await wf.child(child);
  return { inner, own };
});

test.for([
  ['SQLite', () => join(folder(), 'runs.db')],
  ['PostgreSQL', () => postgres.database()],
])('on %s, one trace runs from the caller through steps, threads and children, across a restart', async ([, place]) => {
  useContextManager();
  const [sink, store] = [collector(), await place()];
  const options = { store, workflows: [order, child] };
  const { dispatcher } = await traced(sink);
  const first = await openEngine(dispatcher, options);
  const run = await dispatcher.run(() => first.start(order, undefined, { id: 'a' }), { name: 'caller' });
  while ((await run.history()).length === 0);
  await first.close();
  const later = await traced(sink);
  const second = await sink.tracer.startActiveSpan('boot', () => openEngine(later.dispatcher, options));
  await second.send('a', 'go');
  expect(await (await second.get('a')).result()).toEqual({
    inner: headerOf(sink.span('inner')),
    own: headerOf(sink.span('order.traceparent')),
  });
  expect(sink.links()).toEqual([
    'caller',
    'caller > child.last',
    'caller > order.first',
    'caller > order.traceparent',
    'order.first > inner',
  ]);
});

test('a run with no caller is one trace, with a span for each attempt, and metrics have no run id', async () => {
  const { dispatcher, links, spans, metrics } = await traced();
  const flaky = defineWorkflow('flaky', (_, wf) =>
    wf.step('try', (ctx) => (ctx.attempt > 1 ? 1 : Promise.reject(new Error('not yet'))), { retry: { attempts: 2 } }),
  );
  const engine = await openEngine(dispatcher, { store: ':memory:', workflows: [flaky] });
  await (await engine.start(flaky, undefined, { id: 'run-17' })).result();
  expect(links()).toEqual(['flaky', 'flaky > flaky.try', 'flaky > flaky.try']);
  expect(spans().map(({ attributes }) => attributes)).toMatchObject([
    { 'callboard.kind': 'run', 'callboard.run.id': 'run-17' },
    { 'callboard.kind': 'step', 'callboard.run.id': 'run-17', 'callboard.attempt': 1, 'callboard.state': 'faulted' },
    { 'callboard.kind': 'step', 'callboard.run.id': 'run-17', 'callboard.attempt': 2, 'callboard.state': 'completed' },
  ]);
  const points = await metrics();
  expect(points['callboard.step.count']).toMatchObject([{ value: 1 }, { value: 1 }]);
  expect(JSON.stringify(points)).not.toContain('run-17');
});

test("a statechart's promise is a step of its trace", async () => {
  const { dispatcher, links } = await traced();
  const working = { invoke: { id: 'work', src: fromPromise(async () => {}), onDone: 'done' } };
  const chart = defineWorkflow(
    'chart',
    createMachine({ initial: 'working', states: { working, done: { type: 'final' } } }),
  );
  const engine = await openEngine(dispatcher, { store: ':memory:', workflows: [chart] });
  await (await engine.start(chart)).result();
  expect(links()).toEqual(['chart', 'chart > chart.work']);
});

async function ordered(around) {
  useContextManager();
  const sink = await traced();
  const engine = await openEngine(sink.dispatcher, { store: join(folder(), 'runs.db'), workflows: [order, child] });
  const run = await around(() => engine.start(order));
  await engine.send(run.id, 'go');
  return { ...sink, result: await run.result() };
}

test("the caller's tracestate is in the spans of steps and of children's steps, and not in ctx.traceparent", async () => {
  const { spans, span, result } = await ordered(withTracestate);
  expect(spans().map((each) => each.spanContext().traceState?.serialize())).toEqual(Array(4).fill(TRACESTATE));
  expect(result).toEqual({ inner: headerOf(span('inner')), own: headerOf(span('order.traceparent')) });
});

test('a run whose caller has a span of no trace is one trace all the same', async () => {
  const { spans } = await ordered((start) =>
    context.with(trace.setSpanContext(context.active(), INVALID_SPAN_CONTEXT), start),
  );
  expect(new Set(spans().map((each) => each.spanContext().traceId)).size).toBe(1);
});
