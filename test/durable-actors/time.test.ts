import { explore } from 'callboard/testing';
import { expect, test } from 'vitest';
import { defineLog, engineWith, errorOf, logOf, withActor } from '../support/durable-actors.ts';
import { runs } from '../support/runs.ts';
import '../support/warnings.ts';
import { DAY, fail, HOUR, MINUTE } from '../support/workflows.ts';

const timed = (options?) =>
  defineLog(
    (state, ctx) => ({
      set: (name, ms, method, ...args) => ctx.setTimer(name, ms)[method](...args),
      clear: (name) => ctx.clearTimer(name),
      stamp: () => state.log.push(ctx.now()),
      tick: (left) => state.log.push(left) && left > 0 && ctx.setTimer('tick', HOUR).tick(left - 1),
      fail: fail('No.'),
      end: () => ctx.delete(),
    }),
    options,
  );

test('timers fire at their times, on whichever engine is there, and one replaces another of its name', () => {
  const actor = timed();
  return withActor(actor, async ({ scope, engine, ref }) => {
    await ref.ask.stamp();
    await ref.ask.set('x', HOUR, 'add', 'replaced');
    await ref.ask.set('x', DAY, 'stamp');
    await ref.ask.set('y', MINUTE, 'stamp');
    expect((await ref.info()).timers.map(({ name }) => name)).toEqual(['y', 'x']);
    await engine.close();
    const next = await engineWith(scope, actor);
    await scope.sleep(2 * DAY);
    const log = await logOf(next.actor(actor, 'a'));
    expect(log.map((time) => time - log[0])).toEqual([0, MINUTE, DAY]);
  });
});

test('a timer that its own handler sets again fires again', () =>
  withActor(timed(), async ({ scope, ref }) => {
    await ref.ask.tick(3);
    await scope.sleep(DAY);
    expect([await logOf(ref), (await ref.info()).timers]).toEqual([[3, 2, 1, 0], []]);
  }));

test('a timer that is already due does not fire once it is cleared', () => {
  let sleep: (ms) => Promise<void>;
  const actor = defineLog((_, ctx) => ({
    set: () => ctx.setTimer('t', 100).add('fired'),
    dawdle: () => sleep(500),
    clear: () => ctx.clearTimer('t'),
  }));
  return withActor(actor, async ({ scope, ref }) => {
    sleep = (ms) => scope.sleep(ms);
    await Promise.all([ref.ask.set(), ref.ask.dawdle(), ref.ask.clear()]);
    await scope.sleep(HOUR);
    expect(await logOf(ref)).toEqual([]);
  });
});

test('a timer whose handler throws is one dead letter', () =>
  withActor(timed(), async ({ scope, engine, ref }) => {
    await ref.ask.set('t', 10, 'fail');
    await scope.sleep(DAY);
    expect([await engine.deadLetters(), (await ref.info()).timers]).toMatchObject([[{ method: 'fail' }], []]);
  }));

test('a timer that could never fire fails the handler that sets it', () => {
  const actor = defineLog((_, ctx) => ({
    noMethod: () => void ctx.setTimer('t', 10),
    callback: () => void ctx.setTimer('t', 10, () => {}),
    misspelt: () => ctx.setTimer('t', 10).ad(1),
    noTime: () => ctx.setTimer('t', Number.NaN).add(1),
  }));
  return withActor(actor, async ({ ref }) => {
    await expect(ref.ask.noMethod()).rejects.toThrow('The timer "t" of "log" was given no method');
    await expect(ref.ask.callback()).rejects.toThrow('The timer "t" of "log" was given no method');
    await expect(ref.ask.misspelt()).rejects.toThrow('"log" has no method "ad"');
    await expect(ref.ask.noTime()).rejects.toThrow('"ms"');
  });
});

test('a delayed tell enters the mailbox at its time, once for its key, though its sender has gone', () =>
  withActor(timed(), async ({ scope, ref }) => {
    const client = await engineWith(scope, undefined, { actors: [] });
    const remote = client.actor('log', 'a');
    for (const _ of [1, 2]) await remote.tellWith({ delay: 2 * DAY, idempotencyKey: 'k' }).stamp();
    await remote.tellWith({ delay: HOUR }).stamp();
    await remote.tell.stamp();
    await client.close();
    await scope.sleep(5 * DAY);
    const log = await logOf(ref);
    expect(log.map((time) => time - log[0])).toEqual([0, HOUR, 2 * DAY]);
  }));

test('a state expires after its last message, but not while it has a timer', () => {
  const actor = timed({ expireAfter: HOUR });
  return withActor(actor, async ({ scope, engine, ref }) => {
    await engine.actor(actor, 'b').ask.set('t', DAY, 'add', 'fired');
    for (const n of [1, 2, 3]) {
      expect(await ref.ask.add(n)).toBe(n);
      await scope.sleep(59 * MINUTE);
    }
    await scope.sleep(2 * MINUTE);
    expect([await logOf(ref), await engine.listActors({ actor })]).toEqual([[], ['b']]);
    await scope.sleep(DAY);
    expect(await engine.listActors({ actor })).toEqual([]);
  });
});

test('delete() forgets the state and the timers, and the next message meets the initial state', () => {
  const actor = timed();
  return withActor(actor, async ({ scope, engine, ref }) => {
    await Promise.all([ref.ask.add(1), ref.ask.set('t', 10, 'add', 'fired'), ref.ask.end()]);
    await scope.sleep(HOUR);
    expect([await logOf(ref), await engine.listActors({ actor })]).toEqual([[], []]);
    expect(await Promise.all([ref.ask.add(1), ref.ask.end(), ref.ask.add(2)])).toEqual([1, undefined, 1]);
  });
});

test.each([
  ['leaves memory', {}, 'add', 1_000, [[0, 1, 2]]],
  [
    'expires',
    { expireAfter: 3_000 },
    'add',
    3_000,
    [
      [0, 1, 2],
      [1, 2],
    ],
  ],
  ['has deleted itself', {}, 'end', 1_000, [[1, 2]]],
])('a message that arrives just as the actor %s is handled, by one life', (_, options, method, pause, outcomes) => {
  const actor = timed(options);
  const scenario = async (scope) => {
    const [one, other] = [await engineWith(scope, actor), await engineWith(scope, actor)];
    await one.actor(actor, 'a').tell[method](0);
    await scope.sleep(pause);
    await other.actor(actor, 'a').tell.add(1);
    await one.actor(actor, 'a').ask.add(2);
    expect(outcomes).toContainEqual(await logOf(other.actor(actor, 'a')));
  };
  return explore(scenario, { runs: runs(30), latency: 3, faults: { crashes: 1 } });
});

test('a reply is kept for a day, and its key cannot be used for another message', () =>
  withActor(timed(), async ({ scope, ref }) => {
    const once = ref.askWith({ idempotencyKey: 'k' });
    await once.add(1);
    await scope.sleep(DAY - MINUTE);
    expect([await once.add(1), (await errorOf(once.add(2))).code]).toEqual([1, 'ERR_RUN_CONFLICT']);
    await scope.sleep(2 * MINUTE);
    expect([await once.add(2), await once.add(2)]).toEqual([2, 2]);
  }));

test.each([
  [{}, 1_000 * DAY, [1]],
  [{ expireAfter: DAY }, 23 * HOUR, [1]],
  [{ expireAfter: DAY }, 25 * HOUR, []],
  [{ expireAfter: MINUTE }, 30 * MINUTE, [1]],
])('after a change of expireAfter from an hour to %j, and %d ms, the log is %j', (options, pause, log) =>
  withActor(timed({ expireAfter: HOUR }), async ({ scope, engine, ref }) => {
    await ref.ask.add(1);
    await engine.close();
    const actor = timed(options);
    const next = await engineWith(scope, actor);
    await scope.sleep(pause);
    expect(await logOf(next.actor(actor, ref.key))).toEqual(log);
    expect(await next.listActors({ actor })).toHaveLength(log.length);
    const client = await engineWith(scope, actor, { actors: [] });
    expect((await client.actor(actor.name, ref.key).read())?.log ?? []).toEqual(log);
  }),
);
