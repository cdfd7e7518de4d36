import { readFileSync } from 'node:fs';
import { all, createChannel, createMutex } from 'callboard';
import { explore, withLatency } from 'callboard/testing';
import { expect, test } from 'vitest';
import { failure } from '../support/dispatcher.ts';
import { echo } from '../support/jobs.js';

const source = readFileSync(import.meta.filename, 'utf8').split('\n');

/** The lines of a failure's trace, each place replaced by the comment that this file has there. */
async function story(scenario, options = {}) {
  const { trace } = await failure(explore((scope) => scenario(scope).then(() => expect.unreachable()), options));
  const named = trace.replace(/test\/simulation\/traces.test.ts:(\d+)/g, (_, line) => source[line - 1].split('// ')[1]);
  return named.split('\n').map((line) => line.replace(/^.* ms {2}/, '').replace(/#\d+/g, ''));
}

test('each wait shows its line', async () => {
  const lines = await story(async (scope) => {
    await scope.yield(); // one
    await scope.sleep(5); // two
    await scope.dispatch(echo, 1); // three
    const channel = createChannel(1, { name: 'orders' });
    const order = channel.receive(scope); // four
    await all([order, channel.send(scope, 1)]);
  });
  expect(lines).toEqual(
    expect.arrayContaining([
      'scenario yields at one',
      'scenario sleeps at two',
      'echo starts on thread 1 at three',
      expect.stringMatching(/^scenario waits for .*"orders".* at four$/),
    ]),
  );
});

test('a call shows its line, its arguments and its result, and a timer the caller of its helper', async () => {
  const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms)); // helper
  const scenario = async (scope) => {
    const db = withLatency(scope, { find: async (id) => ({ id }) }, { name: 'db' });
    await db.find('a'); // call
    await sleep(5); // caller
  };
  expect((await story(scenario, { globals: true })).slice(1, -1)).toEqual([
    "db.find('a') is called at call",
    "db.find takes effect, and returns { id: 'a' }",
    'db.find answers',
    'setTimeout is set for 5 ms at helper, from caller',
    'setTimeout fires',
  ]);
});

test('a call shows that its arguments changed while it was on its way', async () => {
  const lines = await story(async (scope) => {
    const batch = [1, 2];
    const sent = withLatency(scope, async () => {}, { name: 'send' })(batch);
    batch.length = 0;
    await sent;
  });
  expect(lines).toContain('send arrives with arguments that have changed: ([])');
});

test('a lock shows who takes and releases it', async () => {
  const lines = await story(async (scope) => {
    const mutex = createMutex({ name: 'till' });
    const first = mutex.tryAcquire(); // try
    const second = scope.run(async function clerk(ctx) {
      const permit = await mutex.acquire(ctx); // acquire
      permit.release(); // give
    });
    await scope.yield();
    first.release(); // release
    await second;
  });
  expect(lines.filter((line) => line.includes('till'))).toEqual([
    'scenario takes mutex "till" at try',
    'clerk waits for mutex "till" at acquire',
    'scenario releases mutex "till" at release',
    'clerk takes mutex "till"',
    'clerk releases mutex "till" at give',
  ]);
});

test('only the last replay looks at the stack', async () => {
  const lines = [];
  const scenario = async (scope) => {
    const order = await Promise.race([scope.yield().then(() => 'a'), scope.yield().then(() => 'b')]);
    expect(order).toBe('a');
  };
  const { trace } = await failure(explore(scenario, { log: (line) => lines.push(line) }));
  const placed = (all) => all.filter((line) => line.includes('traces.test.ts'));
  expect(placed(lines)).toEqual(placed(trace.split('\n')));
  expect(placed(lines)).toHaveLength(2);
});
