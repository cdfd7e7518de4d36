import { all } from 'callboard';
import { expect, test } from 'vitest';
import { failure, gate, open } from '../support/dispatcher.ts';

test('O1: bodies start in call order', async () => {
  const dispatcher = open();
  const order = [];
  await all([0, 1, 2, 3].map((n) => dispatcher.run(() => order.push(n))));
  expect(order).toEqual([0, 1, 2, 3]);
});

test('O2: tasks in a lane never overlap and keep call order, through retries and faults', async () => {
  const dispatcher = open();
  const order = [];
  const body = (name) => async (ctx) => {
    order.push(`+${name}`);
    await ctx.yield();
    order.push(`-${name}`);
    if (name === 'a') throw name;
  };
  const options = { lane: 'x', retry: { attempts: 2, backoff: 1 } };
  await Promise.allSettled(['a', 'b', 'c'].map((name) => dispatcher.run(body(name), options)));
  expect(order.join('')).toBe('+a-a+a-a+b-b+c-c');
});

test('O2: different lanes do not wait for each other', async () => {
  const dispatcher = open();
  const held = gate();
  const first = dispatcher.run(() => held, { lane: 1 });
  dispatcher.run(() => held.open('passed'), { lane: 2 });
  expect(await first).toBe('passed');
});

test("a child in its parent's lane faults with ERR_DEADLOCK", async () => {
  const parent = open().run((ctx) => ctx.run(() => {}, { lane: 'x' }), { lane: 'x' });
  expect(await failure(parent)).toMatchObject({ code: 'ERR_DEADLOCK', message: expect.stringContaining('lane "x"') });
});

test('O4: progress comes in order, then state listeners in the order added, then awaiters', async () => {
  const order = [];
  const task = open().run((ctx) => [1, 2].map((n) => ctx.progress(n)));
  const awaiter = task.then(() => order.push('awaiter'));
  task.on('progress', (n) => order.push(n));
  for (const name of ['a', 'b']) task.on('state', (state) => state === 'completed' && order.push(name));
  await awaiter;
  expect(order).toEqual([1, 2, 'a', 'b', 'awaiter']);
});
