import { spawn, supervise } from 'callboard';
import { expect, test } from 'vitest';
import { failure, open } from '../support/dispatcher.ts';
import { worker } from './fixtures/children.js';

const DEPTH = 5_000;

function nest(options = {}, rootOptions = options) {
  const dispatcher = open();
  const root = supervise(dispatcher, rootOptions);
  let last = root;
  for (let depth = 1; depth < DEPTH; depth++) last = supervise(last, options);
  return { dispatcher, root, last, ref: spawn(last, worker) };
}

const ENDINGS = {
  stop: ({ root }) => root.stop(),
  cancel: ({ root }) => root.task.cancel(),
  kill: ({ root }) => root.task.kill(),
  close: ({ dispatcher }) => dispatcher.close(),
};

for (const [name, end] of Object.entries(ENDINGS)) {
  test.each([true, false])(`5,000 nested supervisors end by ${name} (started: %s)`, async (isStarted) => {
    const tree = nest();
    if (isStarted) expect(await tree.ref.ask.life()).toBe(1);
    await end(tree);
    await tree.root.task.wait();
    const state = name === 'stop' ? 'completed' : 'cancelled';
    expect([tree.root, tree.last, tree.ref].map(({ task }) => task.state)).toEqual([state, state, state]);
  });
}

test('a fault climbs through 5,000 supervisors, and the top one restarts them all', async () => {
  const { ref } = nest({ maxRestarts: 0 }, { maxRestarts: 1 });
  await failure(ref.ask.fail());
  expect(await ref.ask.life()).toBe(2);
});

test('when 5,000 supervisors give up, the fault names the first cause, and stays short', async () => {
  const { root, ref } = nest({ maxRestarts: 0 });
  await failure(ref.ask.fail());
  const { code, message } = await failure(root.task);
  expect([code, message.endsWith('bad message'), message.length < 2_000]).toEqual(['ERR_RESTART_LIMIT', true, true]);
});
