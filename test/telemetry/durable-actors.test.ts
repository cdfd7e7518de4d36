import { defineDurableActor, openEngine } from 'callboard/workflow';
import { expect, test } from 'vitest';
import { failure } from '../support/dispatcher.ts';
import { traced, useContextManager } from './rig.ts';

const till = defineDurableActor('till', {}, () => ({
  ring() {},
  jam: () => Promise.reject(new RangeError('Jammed.')),
}));

test("a durable actor's message is measured under its plain name, in a trace of its own", async () => {
  useContextManager();
  const { dispatcher, span, spans, links, metrics } = await traced();
  const ref = (await openEngine(dispatcher, { store: ':memory:', actors: [till] })).actor(till, 't-1');
  await dispatcher.run(function caller() {
    return ref.ask.ring();
  });
  await failure(ref.ask.jam());
  expect(links()).toEqual(['caller', 'till.jam', 'till.ring']);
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
