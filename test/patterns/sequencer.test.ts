import { createSequencer, createTaskSource } from 'callboard';
import { simulate } from 'callboard/testing';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { failure, isCollected, open } from '../support/dispatcher.ts';
import { nap } from '../support/jobs.js';
import { PROPERTY_TIMEOUT } from '../support/runs.ts';
import { holds, settle } from './fixtures/schedules.ts';
import { halve } from './fixtures/worker-jobs.js';

const operation = fc.record({ ms: fc.nat(9), timeout: fc.constantFrom(undefined, 5), isJob: fc.boolean() });

test('callbacks run one at a time, in the order added, each after its operation', { timeout: PROPERTY_TIMEOUT }, () =>
  holds(fc.array(operation, { maxLength: 6 }), async (scope, plans) => {
    const sequencer = createSequencer(scope);
    const log = [];
    const operations = plans.map(({ ms, timeout, isJob }) =>
      isJob ? scope.dispatch(nap, ms, { timeout }) : scope.run((ctx) => ctx.sleep(ms), { timeout }),
    );
    const callbacks = operations.map((task, index) =>
      sequencer.add(task, async (done, ctx) => {
        expect(done === task && done.isDone).toBe(true);
        log.push(index);
        await ctx.yield().finally(() => log.push(index));
      }),
    );
    await settle(callbacks, ['ERR_CANCELLED']);
    await settle(operations);
    expect(log).toEqual([...new Set(log)].sort().flatMap((index) => [index, index]));
    for (const [index, task] of callbacks.entries()) if (!task.cancelRequested) expect(log).toContain(index);
  }),
);

test('operations run side by side, and a callback waits only for earlier ones', async () => {
  const times = await simulate((scope) => {
    const sequencer = createSequencer(scope);
    return Promise.all([20, 10, 30].map((ms) => sequencer.add(scope.sleep(ms), () => scope.now())));
  });
  expect(times).toEqual([20, 20, 30]);
});

test('a fault waits for its callback, and a throwing callback holds up no other', async () => {
  const dispatcher = open();
  const sequencer = createSequencer(dispatcher);
  const first = createTaskSource(dispatcher);
  const [odd, even] = [1, 2].map((n) => dispatcher.dispatch(halve, n));
  const callbacks = Promise.allSettled([first.task, odd, even].map((task) => sequencer.add(task, () => task.result)));
  await odd.wait();
  await dispatcher.sleep(1);
  first.complete(0);
  expect((await callbacks).map(({ value, reason }) => value ?? reason.message)).toEqual([0, '1 is odd.', 1]);
});

test("a cancelled callback leaves the operation running, and its fault to the operation's scope", async () => {
  const scenario = (scope) => createSequencer(scope).add(scope.dispatch(halve, 1), String).cancel();
  expect((await failure(simulate(scenario))).message).toBe('1 is odd.');
});

test('an operation keeps no hold on a cancelled callback', async () => {
  const dispatcher = open();
  const endless = dispatcher.sleep(Infinity);
  const abandon = async () => {
    const task = createSequencer(dispatcher).add(endless, String);
    await dispatcher.yield();
    task.cancel();
    await task.wait();
    return new WeakRef(task);
  };
  expect(await isCollected(await abandon())).toBe(true);
});

test('a deadlock report leads from a callback to its operation', async () => {
  const scenario = (scope) => createSequencer(scope).add(createTaskSource(scope, { name: 'reply' }).task, String);
  expect((await failure(simulate(scenario))).message).toMatch(/sequencer#\d+ waits for reply#\d+/);
});

test('a promise is no operation', () => {
  expect(() => createSequencer(open()).add(Promise.resolve(), String)).toThrow('"operation"');
});
