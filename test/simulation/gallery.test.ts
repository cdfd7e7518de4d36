// Classic bugs. Each scenario takes `fixed`, and so is its own twin.

import { all, createTaskSource, race } from 'callboard';
import { explore, simulate } from 'callboard/testing';
import { describe, expect, test } from 'vitest';
import { failure } from '../support/dispatcher.ts';
import { echo } from '../support/jobs.js';

function ensure(holds, problem) {
  if (!holds) throw new Error(problem);
}

async function pause(ctx, turns) {
  for (let i = 0; i < turns; i++) await ctx.yield();
}

function createLock(name) {
  const waiting = [];
  let held = false;
  return async (ctx, body) => {
    if (held) await waiting[waiting.push(createTaskSource(ctx, { name })) - 1].task;
    held = true;
    await ctx.yield();
    await body();
    held = waiting.shift()?.complete() ?? false;
  };
}

const GALLERY = {
  'a lost update': {
    problem: /an update was lost/,
    async scenario(scope, fixed) {
      let balance = 0;
      const deposit = async (ctx) => {
        const seen = balance;
        await ctx.yield();
        balance = seen + 1;
      };
      const client = (delay) => async (ctx) => {
        await pause(ctx, delay);
        await ctx.run(deposit, { lane: fixed ? 'account' : undefined });
      };
      await all([scope.run(client(0)), scope.run(client(3))]);
      ensure(balance === 2, 'an update was lost');
    },
  },

  'check, then act': {
    problem: /sold twice/,
    async scenario(scope, fixed) {
      let seats = 1;
      const book = (delay) => async (ctx) => {
        await pause(ctx, delay);
        if (seats === 0) return;
        if (fixed) seats--;
        await ctx.dispatch(echo, 'payment');
        if (!fixed) seats--;
      };
      await all([scope.run(book(0)), scope.run(book(8))]);
      ensure(seats === 0, 'the seat was sold twice');
    },
  },

  'two locks in opposite orders': {
    problem: /Deadlock/,
    async scenario(scope, fixed) {
      const [a, b] = [createLock('lock a'), createLock('lock b')];
      const transfer = (delay, first, second) => async (ctx) => {
        await pause(ctx, delay);
        await first(ctx, () => second(ctx, () => {}));
      };
      await all([scope.run(transfer(0, a, b)), scope.run(fixed ? transfer(3, a, b) : transfer(3, b, a))]);
    },
  },

  'dining philosophers': {
    problem: /Deadlock/,
    async scenario(scope, fixed) {
      const forks = [0, 1, 2, 3, 4].map((n) => createLock(`fork ${n}`));
      const dine = (seat) => async (ctx) => {
        const wanted = [seat, (seat + 1) % 5];
        const [first, second] = fixed ? wanted.sort() : wanted;
        await pause(ctx, seat === 0 ? 2 : 0);
        await forks[first](ctx, () => forks[second](ctx, () => ctx.yield()));
      };
      await all(forks.map((_, seat) => scope.run(dine(seat))));
    },
  },

  'a reader between two related writes': {
    problem: /money vanished/,
    async scenario(scope, fixed) {
      const books = { from: 10, to: 0 };
      const options = { lane: fixed ? 'books' : undefined };
      const move = async (ctx) => {
        books.from -= 10;
        await ctx.yield();
        books.to += 10;
      };
      const audit = async (ctx) => {
        await pause(ctx, 4);
        await ctx.run(() => ensure(books.from + books.to === 10, 'money vanished'), options);
      };
      await all([scope.run(move, options), scope.run(audit)]);
    },
  },

  'a stale response that overwrites a newer one': {
    problem: /stale/,
    async scenario(scope, fixed) {
      let [shown, latest] = ['', ''];
      const search = (query) => async (ctx) => {
        latest = query;
        const results = await ctx.dispatch(echo, query);
        if (!fixed || latest === query) shown = results;
      };
      const first = scope.run(search('c'));
      await scope.sleep(300);
      await all([first, scope.run(search('cat'))]);
      ensure(shown === 'cat', 'a stale response is shown');
    },
  },

  'a timeout that races success': {
    problem: /answered twice/,
    async scenario(scope, fixed) {
      const answers = [];
      const work = scope.run(async (ctx) => {
        const result = await ctx.dispatch(echo, 'done');
        if (!fixed) answers.push(result);
        return result;
      });
      const limit = scope.run(async (ctx) => {
        await ctx.sleep(100);
        if (!fixed) answers.push('too late');
        return 'too late';
      });
      const winner = await race([work, limit]);
      if (fixed) answers.push(winner);
      ensure(answers.length === 1, 'the request was answered twice');
    },
  },

  'a resource leaked by a cancel': {
    problem: /leaked/,
    options: { faults: { cancels: 1 } },
    async scenario(scope, fixed) {
      let open = 0;
      const query = async (ctx) => {
        await ctx.sleep(5);
        open++;
        if (!fixed) await ctx.yield();
        try {
          if (fixed) await ctx.yield();
          await ctx.sleep(5);
        } finally {
          open--;
        }
      };
      await scope.run(query).wait();
      ensure(open === 0, 'a connection leaked');
    },
  },

  'a use that outruns its set-up by forty turns': {
    problem: /not ready/,
    async scenario(scope, fixed) {
      let ready = false;
      const setUp = scope.run(async (ctx) => {
        await ctx.yield();
        ready = true;
      });
      await pause(scope, 40);
      if (fixed) await setUp;
      ensure(ready, 'it was not ready');
    },
  },
};

const SEEDS = Array.from({ length: 20 }, (_, index) => index + 1);

describe.each(Object.entries(GALLERY))('%s', (_name, { problem, options, scenario }) => {
  const broken = (scope) => scenario(scope, false);

  test('hides from the calm schedule, and is found within 200 runs for each of 20 seeds', async () => {
    await simulate(broken);
    for (const seed of SEEDS) {
      const found = await failure(explore(broken, { ...options, runs: 200, seed }));
      expect(found.cause.message).toMatch(problem);
      const again = await failure(explore(broken, { replay: found.replay }));
      expect(again.trace).toBe(found.trace);
    }
  });

  test('has a twin that passes', async () => {
    for (const seed of SEEDS.slice(0, 5)) {
      expect(await explore((scope) => scenario(scope, true), { ...options, seed })).toMatchObject({ runs: 200 });
    }
  });
});

test('only PCT finds a long stall', async () => {
  const broken = (scope) => GALLERY['a use that outruns its set-up by forty turns'].scenario(scope, false);
  await explore(broken, { strategy: 'random' });
  await expect(explore(broken, { strategy: 'pct' })).rejects.toThrow('not ready');
});
