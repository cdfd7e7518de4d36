import { defineActor, RestartLimitError, spawn, supervise } from 'callboard';
import { simulate } from 'callboard/testing';
import { describe, expect, test } from 'vitest';
import { createMachine } from 'xstate';
import { failure, next, open } from '../support/dispatcher.ts';
import { worker } from './fixtures/children.js';
import { livesOf, PLACES, raising, restartsOf } from './fixtures/records.ts';

describe.each(PLACES)('%s', (_, thread) => {
  const hire = (supervisor, options = {}, input = {}) => spawn(supervisor, worker, input, { thread, ...options });

  test.each([
    ['one-for-one', [1, 2, 1]],
    ['one-for-all', [2, 2, 2]],
    ['rest-for-one', [1, 2, 2]],
  ])('%s gives the lives %j when the middle child faults, and counts one restart', async (strategy, lives) => {
    const supervisor = supervise(open(), { strategy, maxRestarts: 1 });
    const refs = [hire(supervisor), hire(supervisor), hire(supervisor)];
    await livesOf(refs);
    await failure(refs[1].ask.fail());
    await refs[1].ask.life();
    expect(await livesOf(refs)).toEqual(lives);
    expect(refs.map((ref) => ref.task.state)).toEqual(['running', 'running', 'running']);
    await failure(refs[1].ask.fail());
    expect((await failure(supervisor.task)).code).toBe('ERR_RESTART_LIMIT');
  });

  test('each failed start counts as a restart, and by default the fourth is one too many', async () => {
    const dispatcher = open();
    const [lucky, unlucky] = [supervise(dispatcher, { within: Infinity }), supervise(dispatcher, { within: Infinity })];
    const gaveUp = failure(unlucky.task);
    expect(await hire(lucky, {}, { badLives: [1, 2, 3] }).ask.life()).toBe(4);
    expect((await failure(hire(unlucky, {}, { badLives: [1, 2, 3, 4] }).ask.life())).code).toBe('ERR_ACTOR_STOPPED');
    expect(await gaveUp).toBeInstanceOf(RestartLimitError);
    expect((await gaveUp).cause.message).toBe('bad start');
  });

  test('a temporary child ends with its group, and its own fault restarts nobody', async () => {
    const supervisor = supervise(open(), { strategy: 'one-for-all', maxRestarts: 1 });
    const [lasting, first, second] = ['permanent', 'temporary', 'temporary'].map((restart) =>
      hire(supervisor, { restart }),
    );
    await second.ask.life();
    first.ask.fail().catch(() => {});
    expect((await failure(first.task)).message).toBe('bad message');
    expect(await livesOf([lasting, second])).toEqual([1, 1]);
    await failure(lasting.ask.fail());
    expect(await lasting.ask.life()).toBe(2);
    expect(second.task.state).toBe('cancelled');
  });

  test('after ctx.stop() a permanent child restarts, and a transient one completes', async () => {
    const supervisor = supervise(open());
    const [permanent, transient] = [hire(supervisor), hire(supervisor, { restart: 'transient' })];
    await failure(transient.ask.fail());
    for (const ref of [permanent, transient]) ref.tell.quit();
    expect(await permanent.ask.life()).toBe(2);
    await transient.task.wait();
    expect(transient.task.state).toBe('completed');
  });

  test("a group restart cancels a sibling's running handler, and keeps its waiting mail", async () => {
    const supervisor = supervise(open(), { strategy: 'one-for-all' });
    const [busy, failing] = [hire(supervisor), hire(supervisor)];
    await livesOf([busy, failing]);
    const [begun, nap, waiting] = [next(busy.task, 'progress'), failure(busy.ask.nap()), busy.ask.life()];
    await begun;
    failing.tell.fail();
    expect((await nap).code).toBe('ERR_ACTOR_STOPPED');
    expect(await waiting).toBe(2);
  });

  test('a nested supervisor that gives up is restarted, and its children keep their refs and mail', async () => {
    const dispatcher = open();
    const restarts = restartsOf(dispatcher);
    const root = supervise(dispatcher);
    const inner = supervise(root, { name: 'inner', maxRestarts: 0 });
    const [sibling, failing, outsider] = [hire(inner), hire(inner), hire(root)];
    await outsider.ask.life();
    failing.tell.add();
    failing.tell.fail();
    expect(await Promise.all([failing.ask.add(), failing.ask.add()])).toEqual([1, 2]);
    expect(await livesOf([sibling, failing, outsider])).toEqual([2, 2, 1]);
    expect(restarts).toMatchObject([{ name: 'inner', error: { code: 'ERR_RESTART_LIMIT' } }]);
    expect(inner.task.state).toBe('running');
  });

  test('a child added at run time joins the group, and one that was stopped never returns', async () => {
    const supervisor = supervise(open(), { strategy: 'one-for-all', maxRestarts: 1 });
    const [first, removed] = [hire(supervisor), hire(supervisor)];
    await removed.ask.life();
    await removed.stop();
    const added = hire(supervisor);
    expect(await livesOf([first, added])).toEqual([1, 1]);
    await failure(first.ask.fail());
    await first.ask.life();
    expect(await added.ask.life()).toBe(2);
    expect(removed.task.state).toBe('completed');
  });
});

test("a statechart's final state is a normal exit", () =>
  simulate(async (scope) => {
    const states = { open: { on: { close: 'closed' } }, closed: { type: 'final' } };
    const door = defineActor(import.meta.url, 'door', createMachine({ initial: 'open', states }));
    const supervisor = supervise(scope);
    const refs = ['permanent', 'transient'].map((restart) => spawn(supervisor, door, undefined, { restart }));
    for (const ref of refs) ref.send({ type: 'close' });
    await scope.sleep(1);
    expect(refs.map((ref) => `${ref.task.state} ${ref.getSnapshot().value}`)).toEqual([
      'running open',
      'completed closed',
    ]);
  }));

test.each([
  [5_000, 'ERR_RESTART_LIMIT'],
  [5_001, undefined],
])('by default, a fourth restart %i ms after the first gives %s', (gap, code) =>
  simulate(async (scope) => {
    const supervisor = supervise(scope);
    const ref = spawn(supervisor, worker);
    for (const time of [0, 0, gap, 1]) {
      ref.tell.fail();
      await scope.sleep(time);
    }
    expect(supervisor.task.error?.code).toBe(code);
  }),
);

describe('backoff', () => {
  const backoff = { initial: 100, factor: 2, max: 500, jitter: 0 };

  /** How long a child is away after each fault. It first stays up for the given time. */
  const pauses = (options, spells: number[], seed?: number) =>
    simulate(
      async (scope) => {
        const ref = spawn(supervise(scope, { maxRestarts: Infinity, ...options }), worker);
        const times = [];
        for (const spell of spells) {
          await scope.sleep(spell);
          const start = scope.now();
          ref.tell.fail();
          await ref.ask.life();
          times.push(scope.now() - start);
        }
        return times;
      },
      { seed },
    );

  test('there is none by default, and a number is a fixed pause', async () => {
    expect(await pauses({}, [0, 0])).toEqual([0, 0]);
    expect(await pauses({ backoff: 30 }, [0, 0])).toEqual([30, 30]);
  });

  test('it grows by its factor up to its max', async () => {
    expect(await pauses({ backoff }, [0, 0, 0, 0, 0])).toEqual([100, 200, 400, 500, 500]);
  });

  test('jitter takes off a random share, up to its own', async () => {
    const times = await pauses({ backoff: { initial: 100, factor: 1, jitter: 0.25 } }, Array(30).fill(0), 1);
    expect(times.filter((time) => time < 75 || time > 100)).toEqual([]);
    expect(Math.max(...times) - Math.min(...times)).toBeGreaterThan(12);
  });

  test('it begins anew after a healthy spell, which is `within` by default', async () => {
    expect(await pauses({ backoff, healthyAfter: 50 }, [0, 49, 50, 0])).toEqual([100, 200, 100, 200]);
    expect(await pauses({ backoff, within: 70 }, [0, 69, 70])).toEqual([100, 200, 100]);
  });

  test("a healthy spell counts even if a sibling's fault ended it", () =>
    simulate(async (scope, dispatcher) => {
      const restarts = restartsOf(dispatcher);
      const supervisor = supervise(scope, { strategy: 'one-for-all', backoff });
      const [first, second] = [spawn(supervisor, worker), spawn(supervisor, worker)];
      first.tell.fail();
      await scope.sleep(60_000);
      second.tell.fail();
      await second.ask.life();
      first.tell.fail();
      await first.ask.life();
      expect(restarts.map(({ delay }) => delay)).toEqual([100, 100, 100]);
    }));

  test.each([
    ['one-for-one', 0],
    ['rest-for-one', 100],
  ])('under %s, the child after a failed start is up at %i ms', (strategy, time) =>
    simulate(async (scope) => {
      const supervisor = supervise(scope, { strategy, backoff });
      spawn(supervisor, worker, { badLives: [1] });
      await spawn(supervisor, worker).ask.life();
      expect(scope.now()).toBe(time);
    }),
  );
});

describe('a fault that leads to no restart', () => {
  test.each([
    ['is unhandled after a tell', ['bad message'], (ref) => ref.tell.fail()],
    ['is not unhandled once an ask has delivered it', [], (ref) => failure(ref.ask.fail())],
    ['is not unhandled once it is observed', [], (ref) => ref.tell.fail() ?? failure(ref.task)],
  ])('%s', (_, messages, provoke) =>
    raising(messages, async (scope) => {
      await provoke(spawn(supervise(scope), worker, {}, { restart: 'temporary' }));
      await scope.sleep(1);
    }),
  );

  test('is unhandled, and no restart event, if it comes while the supervisor gives up', () =>
    raising(['bad stop'], async (scope, dispatcher) => {
      const restarts = restartsOf(dispatcher);
      const supervisor = supervise(scope, { maxRestarts: 0 });
      spawn(supervisor, worker, { badStop: true });
      spawn(supervisor, worker).tell.fail();
      await failure(supervisor.task);
      await scope.sleep(1);
      expect(restarts).toEqual([]);
    }));
});

test('a fault while a nested supervisor gives up is a restart event once the child does restart', () =>
  raising(['bad stop'], async (scope, dispatcher) => {
    const restarts = restartsOf(dispatcher);
    const inner = supervise(supervise(scope), { name: 'inner', maxRestarts: 0 });
    const messy = spawn(inner, worker, { badStop: true }, { name: 'messy' });
    spawn(inner, worker).tell.fail();
    await scope.sleep(1);
    expect(restarts).toMatchObject([{ name: 'inner' }, { name: 'messy', error: { message: 'bad stop' } }]);
    await messy.stop();
    await scope.sleep(1);
  }));

test.each([
  [{ strategy: 'all' }, 'strategy'],
  [{ restart: 'never' }, 'restart'],
  [{ maxRestarts: -1 }, 'maxRestarts'],
  [{ maxRestarts: 1.5 }, 'maxRestarts'],
  [{ within: Number.NaN }, 'within'],
  [{ within: '5' }, 'within'],
  [{ healthyAfter: -1 }, 'healthyAfter'],
  [{ backoff: { jitter: 2 } }, 'jitter'],
  [{ name: 1 }, 'name'],
  [{ grace: 1 }, 'grace'],
])('supervise refuses %j at the call, naming %s', (options, name) => {
  const call = () => supervise(open(), options);
  expect(call).toThrow(name);
  expect(call).toThrow(expect.objectContaining({ name: expect.stringMatching(/^(Type|Range)Error$/) }));
});

test('only a scope or a supervisor can own a child', () => {
  const ref = spawn(open(), worker);
  for (const owner of [undefined, {}, ref]) expect(() => supervise(owner)).toThrow('"owner"');
});
