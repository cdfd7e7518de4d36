import {
  createAutoResetEvent,
  createChannel,
  createCountdown,
  createManualResetEvent,
  createMutex,
  createSemaphore,
} from 'callboard';
import { simulate } from 'callboard/testing';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { failure, open } from '../support/dispatcher.ts';
import { PROPERTY_TIMEOUT } from '../support/runs.ts';
import { holds, settle } from './fixtures/schedules.ts';

// Short times, so that deadlines, releases and arrivals often fall on one instant.
const plan = fc.record({ delay: fc.nat(3), hold: fc.nat(3), timeout: fc.option(fc.nat(3), { nil: undefined }) });
const plans = fc.array(plan, { maxLength: 6, size: 'max' });

/** Runs a task for each plan, which calls `act` after its delay. */
function crowd(scope, list, act) {
  return list.map((own, index) =>
    scope.run(async (ctx) => {
      await ctx.sleep(own.delay);
      await ctx.yield();
      await act(ctx, own, index);
    }),
  );
}

/** Notes waits as they are made. `check` throws if one was served while an earlier one still waited. */
function queue() {
  const waits = [];
  const overtakers = [];
  const join = (wait) => {
    const earlier = [...waits];
    const served = () => earlier.every((other) => other.isDone) || overtakers.push(wait);
    if (wait.state === 'completed') served();
    else wait.on('state', (state) => state === 'completed' && served());
    waits.push(wait);
    return wait;
  };
  const count = (state) => waits.filter((wait) => wait.state === state).length;
  return { join, count, check: () => expect(overtakers).toEqual([]) };
}

describe('under cancels and timeouts', { timeout: PROPERTY_TIMEOUT }, () => {
  describe.each([
    ['a mutex', 1, createMutex],
    ['a semaphore', 2, () => createSemaphore(2)],
  ])('%s', (_, permits, create) => {
    test('serves in order, never beyond its permits, and loses none', () =>
      holds(plans, async (scope, list) => {
        const [lock, line] = [create(), queue()];
        let inside = 0;
        const use = async (ctx, { hold, timeout }) => {
          const permit = await line.join(lock.acquire(ctx, { timeout }));
          try {
            expect(++inside).toBeLessThanOrEqual(permits);
            await ctx.sleep(hold);
          } finally {
            inside--;
            permit.release();
            expect(lock.available > 0 && line.count('pending') > 0).toBe(false);
          }
        };
        await settle(crowd(scope, list, use));
        line.check();
        expect(lock.available).toBe(permits);
      }));

    test('runs bodies in call order, never beyond its permits, and loses none', () =>
      holds(fc.tuple(plans, fc.constantFrom('shield', 'daemon', undefined)), async (scope, [list, role]) => {
        const lock = create();
        const entered = [];
        let [inside, calls] = [0, 0];
        const use = (ctx, { hold, timeout }) => {
          const ticket = calls++;
          const body = async (own) => {
            entered.push(ticket);
            expect(++inside).toBeLessThanOrEqual(permits);
            await own.sleep(hold).finally(() => inside--);
          };
          const task = lock.run(ctx, body, { timeout, ...(role && { [role]: true }) });
          return role === 'daemon' ? ctx.sleep(2) : task;
        };
        await settle(crowd(scope, list, use));
        expect(entered).toEqual(entered.toSorted());
        expect(lock.available).toBe(permits);
      }));
  });

  test.each([
    ['a manual reset event lets all through, in order, while it is set', createManualResetEvent, false],
    ['an auto reset event lets the first through for each set, and loses none', createAutoResetEvent, true],
  ])('%s', (_, create, isAuto) =>
    holds(fc.tuple(plans, plans), async (scope, [waiters, setters]) => {
      const [event, line] = [create(), queue()];
      let isSet = false;
      const wait = (ctx, { timeout = 9 }) => {
        const task = line.join(event.wait(ctx, { timeout }));
        if (task.state !== 'cancelled') {
          expect(task.state).toBe(isSet ? 'completed' : 'pending');
          isSet &&= !isAuto;
        }
        return task;
      };
      const flip = (_ctx, { hold }) => {
        const [waiting, served] = [line.count('pending'), line.count('completed')];
        if (hold === 0) event.reset();
        else event.set();
        isSet = hold > 0 && !(isAuto && waiting > 0);
        expect(line.count('completed') - served).toBe(hold === 0 ? 0 : Math.min(waiting, isAuto ? 1 : Infinity));
      };
      await settle([...crowd(scope, waiters, wait), ...crowd(scope, setters, flip)]);
      line.check();
      expect(event.isSet).toBe(isSet);
    }),
  );

  test('a countdown lets all through, in order, at 0 and not before', () =>
    holds(fc.tuple(plans, plans), async (scope, [waiters, workers]) => {
      const [countdown, line] = [createCountdown(workers.length), queue()];
      let left = workers.length;
      const signal = () => {
        expect(line.count('completed')).toBe(0);
        expect(countdown.signal()).toBe(--left === 0);
        if (left === 0) expect(line.count('pending')).toBe(0);
      };
      const waiting = crowd(scope, waiters, (ctx, { timeout }) => line.join(countdown.wait(ctx, { timeout })));
      await Promise.all(crowd(scope, workers, () => {}).map((task) => task.wait().then(signal)));
      await settle(waiting);
      line.check();
      expect(countdown.remaining).toBe(0);
    }));

  test('a channel hands over exactly the items whose send completed, in order, within its capacity', () =>
    holds(fc.tuple(fc.nat(2), plans, plans, fc.nat(6)), async (scope, [capacity, senders, receivers, closesAt]) => {
      const [channel, sending, receiving] = [createChannel(capacity), queue(), queue()];
      const [sends, receives] = [[], []];
      const send = (ctx, { timeout }) => {
        sends.push(sending.join(channel.send(ctx, sends.length, { timeout })));
        expect(channel.size).toBeLessThanOrEqual(capacity);
        expect(sending.count('pending') * receiving.count('pending')).toBe(0);
        return sends.at(-1);
      };
      const got = [];
      const receive = async (ctx, { timeout }) => {
        receives.push(receiving.join(channel.receive(ctx, { timeout })));
        got.push(await receives.at(-1));
      };
      const tasks = [...crowd(scope, senders, send), ...crowd(scope, receivers, receive)];
      await scope.sleep(closesAt);
      channel.close();
      await settle(tasks, ['ERR_CANCELLED', 'ERR_TIMEOUT', 'ERR_CLOSED']);
      const received = receives.filter((task) => task.state === 'completed').map((task) => task.result);
      expect(got.sort()).toEqual(received);
      for await (const item of channel.values(scope)) received.push(item);
      expect(received).toEqual([...sends.keys()].filter((item) => sends[item].state === 'completed'));
      sending.check();
      receiving.check();
    }));
});

describe('a deadlock report', () => {
  const name = { name: 'x' };
  const twice = (lock) => (scope) => lock.acquire(scope).then(() => lock.acquire(scope));

  test.each([
    [/mutex "x"#\d+ is held by \w+#\d+/, twice(createMutex(name))],
    [/semaphore "x"#\d+ is held by \w+#\d+/, twice(createSemaphore(1, name))],
    [/event "x"#\d+ is never set/, (scope) => createManualResetEvent(name).wait(scope)],
    [/event "x"#\d+ is never set/, (scope) => createAutoResetEvent(name).wait(scope)],
    [/countdown "x"#\d+ is still at 2/, (scope) => createCountdown(2, name).wait(scope)],
    [/send to channel "x"#\d+ finds no room/, (scope) => createChannel(0, name).send(scope, 1)],
    [/receive from channel "x"#\d+ finds no item/, (scope) => createChannel(1, name).receive(scope)],
  ])('says %s', async (pattern, scenario) => {
    const message = expect.stringMatching(pattern);
    expect(await failure(simulate(scenario))).toMatchObject({ code: 'ERR_DEADLOCK', message });
  });

  test('names both holders of locks that were taken in opposite orders', async () => {
    const [a, b] = ['a', 'b'].map((name) => createMutex({ name }));
    const take = (scope, first, second, name) =>
      first.run(scope, (ctx) => ctx.sleep(1).then(() => second.run(ctx, () => {})), { name });
    const { message } = await failure(simulate((scope) => [take(scope, a, b, 'left'), take(scope, b, a, 'right')]));
    expect(message).toMatch(/mutex "a"#\d+ is held by left#/);
    expect(message).toMatch(/mutex "b"#\d+ is held by right#/);
  });

  test('names a holder that ended without releasing', async () => {
    const mutex = createMutex();
    const scenario = (scope) =>
      scope.run(mutex.acquire.bind(mutex), { name: 'careless' }).then(() => mutex.acquire(scope));
    expect((await failure(simulate(scenario))).message).toMatch(/careless#\d+, which ended without releasing it/);
  });
});

test('a permit goes to the first in line, not to tryAcquire, and is released only once', () => {
  const mutex = createMutex();
  const permit = mutex.tryAcquire();
  const waiter = mutex.acquire(open());
  permit[Symbol.dispose]();
  permit.release();
  expect([waiter.state, mutex.tryAcquire(), mutex.available]).toEqual(['completed', undefined, 0]);
});

test('a waiter that is being served can no longer be cancelled', () => {
  const channel = createChannel(0);
  const receiver = channel.receive(open());
  receiver.on('state', () => receiver.cancel());
  expect([channel.trySend('item'), receiver.result, channel.trySend('more')]).toEqual([true, 'item', false]);
});

test('run on a closed dispatcher faults once, and takes no permit', async () => {
  const [dispatcher, mutex] = [open(), createMutex()];
  await dispatcher.close();
  expect((await failure(mutex.run(dispatcher, () => {}))).code).toBe('ERR_CLOSED');
  await new Promise(setImmediate);
  expect([dispatcher.faults, mutex.available]).toEqual([[], 1]);
});

test('a long line is served, and cancelled, without overflowing the stack', async () => {
  const [dispatcher, mutex] = [open(), createMutex()];
  let count = 0;
  await dispatcher
    .run((ctx) => {
      for (let i = 0; i < 20_000; i++)
        mutex.run(ctx, () => ++count === 10_000 && dispatcher.close({ cancel: true }) && 0);
    })
    .wait();
  expect([count, mutex.available]).toEqual([10_000, 1]);
});

test('a loop over a channel gets undefined items too, and ends when it closes', async () => {
  const items = await simulate(async (scope) => {
    const channel = createChannel(Infinity);
    scope.sleep(1).then(() => [undefined, 1].map((item) => channel.trySend(item)));
    scope.sleep(2).then(() => channel.close());
    const seen = [];
    for await (const item of channel.values(scope)) seen.push(item);
    return seen;
  });
  expect(items).toEqual([undefined, 1]);
});

test('a countdown can be raised until it reaches 0', () => {
  const countdown = createCountdown(1);
  countdown.add(2);
  expect([countdown.signal(2), countdown.signal()]).toEqual([false, true]);
  expect(() => countdown.add()).toThrow(RangeError);
});

test.each([
  ['permits', () => createSemaphore(0)],
  ['capacity', () => createChannel(-1)],
  ['from', () => createCountdown(1.5)],
  ['count', () => createCountdown(1).signal(2)],
  ['set', () => createAutoResetEvent({ set: 1 })],
  ['scope', () => createMutex().acquire()],
  ['scope', () => createChannel(1).values()],
  ['body', (scope) => createMutex().run(scope)],
  ['timeout', (scope) => createMutex().acquire(scope, { timeout: -1 })],
])('a bad "%s" throws at the call', (name, call) => {
  expect(() => call(open())).toThrow(`"${name}"`);
});
