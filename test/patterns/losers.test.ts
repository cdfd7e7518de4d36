import {
  all,
  createAutoResetEvent,
  createChannel,
  createManualResetEvent,
  createMutex,
  createSemaphore,
  createTaskSource,
  race,
  whenAll,
  whenAny,
} from 'callboard';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { failure, open } from '../support/dispatcher.ts';
import { PROPERTY_TIMEOUT } from '../support/runs.ts';
import { holds, settle } from './fixtures/schedules.ts';

function filled(...items) {
  const channel = createChannel(items.length);
  for (const item of items) channel.trySend(item);
  return channel;
}

function drain(channel) {
  const items = [];
  for (let next = channel.tryReceive(); next; next = channel.tryReceive()) items.push(next.value);
  return items;
}

/** A task that has won already. */
function done(scope) {
  const source = createTaskSource(scope);
  source.complete('done');
  return source.task;
}

const failing = (scope) => scope.run(() => Promise.reject(new Error('No.')));

describe("a loser's item", () => {
  test('stays in its channel, in order', async () => {
    const [scope, a, b, c] = [open(), filled('a1', 'a2'), filled('b1', 'b2', 'b3'), filled('c1')];
    const [first, second] = [b.receive(scope), b.receive(scope)];
    expect(await race([a.receive(scope), second, first, c.receive(scope)])).toBe('a1');
    expect([b.size, ...[a, b, c].map(drain)]).toEqual([3, ['a2'], ['b1', 'b2', 'b3'], ['c1']]);
  });

  test('stays when all() fails or is cancelled later, though the channel has closed', async () => {
    const [scope, channel] = [open(), filled(1, 2, 3)];
    const cancelled = all([channel.receive(scope), scope.sleep(Infinity)]);
    const failed = all([channel.receive(scope), failing(scope)]);
    channel.close();
    await failure(failed);
    cancelled.cancel();
    expect(drain(channel)).toEqual([1, 2, 3]);
  });

  test('stays when it arrives in the same tick as the winner', async () => {
    const [scope, a, b] = [open(), createChannel(1), createChannel(1)];
    const [first, second] = [a.receive(scope), b.receive(scope)];
    first.on('state', (state) => state === 'completed' && b.trySend('b'));
    const winner = race([first, second]);
    a.trySend('a');
    expect([await winner, ...drain(a), ...drain(b)].sort()).toEqual(['a', 'b']);
  });

  test.each([0, 1])('comes before those of waiting senders, and lets no more in, at capacity %i', async (capacity) => {
    const [scope, channel] = [open(), createChannel(capacity)];
    const sends = [1, 2, 3, 4].map((item) => channel.send(scope, item));
    for (let round = 0; round < 3; round++) await race([done(scope), channel.receive(scope)]);
    expect(sends.filter(({ isDone }) => isDone)).toHaveLength(capacity + 1);
    expect(drain(channel)).toEqual([1, 2, 3, 4]);
  });

  test.each([all, race, whenAll, whenAny])('stays when it lost inside a completed %o', async (inner) => {
    const [scope, channel] = [open(), filled(1)];
    await race([done(scope), all([inner([channel.receive(scope)])])]);
    expect(drain(channel)).toEqual([1]);
  });

  test('goes to a receiver that waits, and the loser then counts as cancelled', async () => {
    const [scope, channel] = [open(), filled(1)];
    const [loser, other] = [channel.receive(scope), channel.receive(scope)];
    await race([done(scope), loser]);
    expect([await other, loser.state, (await failure(loser)).code]).toEqual([1, 'cancelled', 'ERR_CANCELLED']);
  });

  const readers = {
    promise: (task) => task.then((item) => item),
    result: (task) => task.result,
    snapshot: (task) => task.getSnapshot().output,
    subscriber: (task) => new Promise((resolve) => task.subscribe({ complete: () => resolve(task.result) })),
    continuation: (task) => task.continueWith(({ result }) => result),
    combinator: (task) => all([task, task.owner.yield()]).then(([item]) => item),
  };
  describe.each(['before', 'after'])('is delivered once if it is read %s the race', (when) => {
    test.each(Object.entries(readers))('by %s', async (_, read) => {
      const [scope, channel] = [open(), filled(1, 2)];
      const loser = channel.receive(scope);
      const early = when === 'before' && read(loser);
      await race([done(scope), loser]);
      expect([await (early || read(loser)), drain(channel)]).toEqual([1, [2]]);
    });
  });

  test('is not taken again by a look at the state, or by wait()', async () => {
    const [scope, channel] = [open(), filled(1)];
    const loser = channel.receive(scope);
    await race([done(scope), loser]);
    expect([await loser.wait(), loser.state, loser.error, drain(channel)]).toEqual([true, 'completed', undefined, [1]]);
  });
});

test("a loser's permit is free again, and is its own once more if it is read", async () => {
  const [scope, a, b] = [open(), createMutex(), createMutex()];
  const loser = b.acquire(scope);
  await race([a.acquire(scope), loser]);
  expect([a.available, b.available]).toEqual([0, 1]);
  const permit = await loser;
  expect(b.available).toBe(0);
  permit.release();
  await failure(all([b.acquire(scope), failing(scope)]));
  expect(b.available).toBe(1);
});

test('a combinator that lost takes all its permits again, or none', async () => {
  const [scope, semaphore] = [open(), createSemaphore(2)];
  const loser = all([semaphore.acquire(scope), semaphore.acquire(scope)]);
  await race([done(scope), loser]);
  semaphore.tryAcquire();
  expect([(await failure(loser)).code, semaphore.available]).toEqual(['ERR_CANCELLED', 1]);
});

test('a loser sets an auto reset event again, unless it has been reset since', async () => {
  const [scope, event] = [open(), createAutoResetEvent({ set: true })];
  await race([done(scope), event.wait(scope)]);
  expect(event.isSet).toBe(true);
  const failed = all([event.wait(scope), failing(scope)]);
  event.reset();
  await failure(failed);
  expect(event.isSet).toBe(false);
});

test('a loser that took nothing stays completed', async () => {
  const [scope, event] = [open(), createManualResetEvent({ set: true })];
  const loser = event.wait(scope);
  await race([done(scope), loser]);
  event.reset();
  expect([loser.state, event.isSet]).toEqual(['completed', false]);
});

describe('under any nesting of race and all', { timeout: PROPERTY_TIMEOUT }, () => {
  const { tree } = fc.letrec((tie) => ({
    tree: fc.oneof(
      { maxDepth: 3 },
      fc.record({ take: fc.nat(2) }),
      fc.record({ take: fc.nat(2), timeout: fc.nat(2) }),
      fc.record({ sleep: fc.nat(2) }),
      fc.record({ isRace: fc.boolean(), inputs: fc.array(tie('tree'), { minLength: 2, maxLength: 3 }) }),
    ),
  }));
  const rounds = fc.array(fc.record({ tree, readsLosers: fc.boolean() }), { maxLength: 5 });

  /** Plays one round, and gives each thing that was read, once. */
  async function play(ctx, { tree, readsLosers }, take) {
    const takes = [];
    const build = ({ inputs, isRace, sleep, take: index, timeout }) => {
      if (inputs) return (isRace ? race : all)(inputs.map(build));
      return sleep === undefined ? takes[takes.push(take(index, { timeout })) - 1] : ctx.sleep(sleep);
    };
    const top = race([build(tree), ctx.sleep(3)]);
    await settle([top]);
    const read = [top, ...(readsLosers ? takes : [])].filter(({ state }) => state === 'completed');
    return [...new Set(read.map(({ result }) => result).flat(Infinity))].filter(Boolean);
  }

  test('each item that was sent is received exactly once, and those that are left keep their order', () => {
    const feeds = fc.array(fc.record({ capacity: fc.nat(2), pauses: fc.array(fc.nat(1), { maxLength: 6 }) }), {
      minLength: 3,
      maxLength: 3,
    });
    return holds(
      fc.tuple(feeds, fc.array(rounds, { minLength: 1, maxLength: 2 })),
      async (scope, [plans, consumers]) => {
        const channels = plans.map(({ capacity }) => createChannel(capacity));
        const [sent, got] = [[], []];
        const produce = async (ctx, from) => {
          for (const pause of plans[from].pauses) {
            if (pause) await ctx.sleep(pause);
            const item = { from, number: sent.length };
            const send = channels[from].send(ctx, item, { timeout: 9 });
            sent.push({ item, send });
            await send;
          }
        };
        const consume = async (ctx, own) => {
          for (const round of own)
            got.push(...(await play(ctx, round, (index, options) => channels[index].receive(ctx, options))));
        };
        await settle([
          ...plans.map((_, from) => scope.run((ctx) => produce(ctx, from))),
          ...consumers.map((own) => scope.run((ctx) => consume(ctx, own))),
        ]);
        const byNumber = (a, b) => a.number - b.number;
        const left = channels.map(drain);
        for (const items of left) expect(items).toEqual(items.toSorted(byNumber));
        const delivered = sent.filter(({ send }) => send.state === 'completed').map(({ item }) => item);
        expect([...got, ...left.flat()].sort(byNumber)).toEqual(delivered);
      },
    );
  });

  test('one consumer that races single receives gets the items of each channel in order', () =>
    holds(
      fc.tuple(fc.nat(2), fc.array(fc.shuffledSubarray([0, 1, 2], { minLength: 1 }))),
      async (scope, [capacity, picks]) => {
        const channels = [0, 1, 2].map(() => createChannel(capacity));
        const sends = channels.map((channel, from) =>
          [0, 1, 2, 3].map((number) => channel.send(scope, { from, number })),
        );
        const got = [];
        for (const pick of picks) {
          const round = race([...pick.map((index) => channels[index].receive(scope)), scope.sleep(1)]);
          await settle([round]);
          if (round.state === 'completed' && round.result) got.push(round.result);
        }
        got.push(...channels.flatMap(drain));
        for (const [index, own] of sends.entries()) {
          const numbers = got.filter(({ from }) => from === index).map(({ number }) => number);
          expect(numbers).toEqual([...own.keys()].filter((number) => own[number].state === 'completed'));
        }
      },
    ));

  test('permits are conserved', () =>
    holds(fc.array(rounds, { minLength: 1, maxLength: 3 }), async (scope, users) => {
      const sizes = [1, 2, 3];
      const locks = sizes.map((size) => createSemaphore(size));
      let held = 0;
      const use = async (ctx, own) => {
        for (const round of own) {
          const permits = await play(ctx, round, (index, options) => locks[index].acquire(ctx, options));
          held += permits.length;
          expect(held + locks.reduce((sum, { available }) => sum + available, 0)).toBeLessThanOrEqual(6);
          await ctx.sleep(1).wait();
          held -= permits.length;
          for (const permit of permits) permit.release();
        }
      };
      await settle(users.map((own) => scope.run((ctx) => use(ctx, own))));
      expect(locks.map(({ available }) => available)).toEqual(sizes);
    }));
});
