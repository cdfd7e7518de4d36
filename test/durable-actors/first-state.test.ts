import { defineDurableActor } from 'callboard/workflow';
import { expect, test } from 'vitest';
import { defineLog, engineWith, logOf, withActor } from '../support/durable-actors.ts';
import { HOUR } from '../support/workflows.ts';

const defineBox = (initial) => defineDurableActor('box', initial, (state) => ({ get: () => state }));

test.each([{}, { expireAfter: 2 * HOUR }])('a key has no state until it is changed or has a timer (%j)', (options) => {
  const actor = defineLog(
    (state, ctx) => ({
      get: () => state.log,
      forward: (key) => ctx.actor('log', key).tell.add('told'),
      wait: () => ctx.setTimer('t', 2 * HOUR).get(),
      pop: () => state.log.pop(),
    }),
    options,
  );
  return withActor(actor, async ({ scope, engine, ref }) => {
    expect(await ref.ask.get()).toEqual([]);
    expect([(await ref.info()).state, await engine.actorNames()]).toEqual([undefined, []]);
    await ref.ask.forward('told');
    await engine.actor(actor, 'timed').ask.wait();
    await engine.actor(actor, 'emptied').ask.add(1);
    await engine.actor(actor, 'emptied').ask.pop();
    await scope.sleep(HOUR);
    expect(await engine.listActors({ actor })).toEqual(['emptied', 'timed', 'told']);
    expect(await logOf(engine.actor(actor, 'told'))).toEqual(['told']);
  });
});

test('an initial state of ordinary constants is not stored by an ask that only looks', () => {
  const actor = defineBox({
    status: 'awaiting payment',
    lastNotificationSentAt: null,
    limits: [1_000_000, 86_400_000, 0.05, Infinity],
    tags: new Map([['v2', new Set([true])]]),
  });
  return withActor(actor, async ({ engine, ref }) => {
    await ref.ask.get();
    expect(await engine.listActors({ actor })).toEqual([]);
  });
});

test.each([
  ['a UUID', 'c0a8f3de-51b7-4e0a-9d26-7b1e44f0a9c3'],
  ['a short id', 'kq3zmwpa'],
  ['an id of letters', 'VxStGXRrZqjdHiwBmyTQe'],
  ['a time', 1_798_135_985_000],
  ['a date', new Date(1_798_135_985_000)],
  ['a fraction', 0.7310585786300049],
  ['a bigint', 81_274_630_912n],
  ['bytes', new Uint8Array([7, 201])],
])('an initial state with %s stays as a caller has seen it, though the next process has another', (_, value) =>
  withActor(defineBox({ made: [value] }), async ({ scope, engine, ref }) => {
    const seen = await ref.ask.get();
    await engine.close();
    const next = defineBox({ made: [] });
    expect(await (await engineWith(scope, next)).actor(next, 'a').ask.get()).toEqual(seen);
  }),
);

test('what the factory fills in is stored by the first message', () => {
  let made = 0;
  const actor = defineDurableActor('box', {}, (state) => {
    state.id ??= ++made;
    return { get: () => state.id };
  });
  return withActor(actor, async ({ ref }) =>
    expect([await ref.ask.get(), await ref.ask.get(), await ref.read()]).toEqual([1, 1, { id: 1 }]),
  );
});
