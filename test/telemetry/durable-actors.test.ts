import { join } from 'node:path';
import { defineDurableActor, defineWorkflow, openEngine } from 'callboard/workflow';
import { expect, test } from 'vitest';
import { failure, open } from '../support/dispatcher.ts';
import { folder } from '../support/process.ts';
import { TRACESTATE, traced, useContextManager, withTracestate } from './rig.ts';

const till = defineDurableActor('till', {}, () => ({
  ring() {},
  jam: () => Promise.reject(new RangeError('Jammed.')),
}));

test("a durable actor's message is measured under its plain name, in its sender's trace if there is one", async () => {
  useContextManager();
  const { dispatcher, span, spans, links, metrics } = await traced();
  const ref = (await openEngine(dispatcher, { store: ':memory:', actors: [till] })).actor(till, 't-1');
  await dispatcher.run(function caller() {
    return ref.ask.ring();
  });
  await failure(ref.ask.jam());
  expect(links()).toEqual(['caller', 'caller > till.ring', 'till.jam']);
  expect(span('till.jam').attributes).toMatchObject({
    'callboard.kind': 'message',
    'callboard.actor': 'till',
    'callboard.actor.key': 't-1',
    'error.type': 'RangeError',
  });
  const points = await metrics();
  expect(points['callboard.message.count']).toHaveLength(2);
  expect(JSON.stringify([points, spans().map(({ attributes }) => attributes)])).not.toContain('\\u0002');
});

test('a trace goes through the store to another node, and on through a run and a tell, but not through a timer', async () => {
  useContextManager();
  const { dispatcher, span, links } = await traced();
  let rung: () => void;
  const hasRung = new Promise<void>((resolve) => (rung = resolve));
  const shop = defineDurableActor('shop', {}, (_, ctx) => ({
    order: () => ctx.start(flow, undefined),
    pack: () => ctx.actor(shop, 'depot').tell.ship(),
    ship: () => ctx.setTimer('bell', 0).ring(),
    ring: () => rung(),
  }));
  const flow = defineWorkflow('flow', (_, wf) => wf.actor(shop, 'store').ask.pack());
  const options = { store: ':memory:traces', actors: [shop], workflows: [flow] };
  const client = await openEngine(dispatcher, { ...options, concurrency: 0 });
  await withTracestate(() => dispatcher.run(() => client.actor(shop, 'desk').tell.order(), { name: 'caller' }));
  const worker = await openEngine(dispatcher, options);
  await hasRung;
  await worker.close();
  expect(links()).toEqual([
    'caller > shop.order',
    'shop.order > shop.pack',
    'shop.pack > shop.ship',
    'shop.ring',
    'undefined > caller',
  ]);
  expect(span('shop.ship').spanContext().traceState.serialize()).toBe(TRACESTATE);
});

test('a sender without telemetry stores no trace', async () => {
  useContextManager();
  const { dispatcher, links } = await traced();
  const options = { store: join(folder(), 'tills.db'), actors: [till] };
  const client = await openEngine(open(), { ...options, concurrency: 0 });
  await openEngine(dispatcher, options);
  await withTracestate(() => client.actor(till, 't-1').ask.ring());
  expect(links()).toEqual(['till.ring']);
});
