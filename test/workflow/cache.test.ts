import { explore, simulate } from 'callboard/testing';
import { defineWorkflow } from 'callboard/workflow';
import { expect, test } from 'vitest';
import { failure, open } from '../support/dispatcher.ts';
import { begin, DAY, engineOf, HOUR, resultOf } from '../support/workflows.ts';

/** A body that waits so often, and counts its passes. */
function counted(waits, wait = (wf) => wf.sleep(2_000)) {
  const body = async (_, wf) => {
    body.passes++;
    for (let n = 0; n < waits; n++) await wait(wf).then(() => wf.step('a', () => {}));
  };
  return Object.assign(body, { passes: 0 });
}

test.each([
  [undefined, 1],
  [0, 21],
])('with a cache of %s, a run of 20 long waits has %i passes', async (cache, passes) => {
  const body = counted(20);
  await resultOf(body, undefined, { cache });
  expect(body.passes).toBe(passes);
});

test("a child's end does not replay its parent", async () => {
  const child = defineWorkflow('child', (_, wf) => wf.sleep(HOUR));
  const body = counted(20, (wf) => wf.child(child));
  await resultOf(body);
  expect(body.passes).toBe(1);
});

test('the run that has waited longest leaves a full cache', () =>
  simulate(async (scope) => {
    const passes = [];
    const flow = defineWorkflow('flow', (_, wf) => passes.push(wf.id) && wf.receive('go'));
    const engine = await engineOf(scope, [flow], { cache: 2 });
    for (const id of 'abc') await engine.start(flow, undefined, { id }).then(() => scope.sleep(1));
    for (const id of 'abc') await engine.send(id, 'go').then(() => scope.sleep(1));
    expect(passes.join('')).toBe('abca');
  }));

test('a cached run is dropped once another engine has had it', () =>
  simulate(async (scope) => {
    const flow = defineWorkflow('flow', async (_, wf) => [await wf.receive('n'), await wf.receive('n')]);
    const busy = defineWorkflow('busy', (_, wf) => wf.step('a', (ctx) => ctx.sleep(DAY)));
    const first = await engineOf(scope, [flow, busy], { concurrency: 1 });
    const run = await first.start(flow, undefined, { id: 'run' });
    await first.start(busy);
    await scope.sleep(HOUR);
    const second = await engineOf(scope, [flow]);
    await second.send('run', 'n', 1);
    await scope.sleep(HOUR);
    await second.close();
    await first.send('run', 'n', 2);
    expect(await run.result()).toEqual([1, 2]);
  }));

test('a search tries a wait both with and without a replay', async () => {
  const seen = new Set();
  await explore(
    async (scope) => {
      const body = counted(1);
      await (await begin(scope, body)).run.result();
      seen.add(body.passes);
    },
    { runs: 20 },
  );
  expect([...seen].sort()).toEqual([1, 2]);
});

test('sleeps that end together share their commits, and one that the first cancels is replayed as such', () =>
  simulate(
    async (scope) => {
      const body = async (_, wf) => {
        const sleeps = Array.from({ length: 1_000 }, () => wf.sleep(HOUR));
        await Promise.all(sleeps.slice(0, -1)).then(() => sleeps.at(-1).cancel());
        await wf.sleep(DAY);
        return sleeps.at(-1).state;
      };
      const { run } = await begin(scope, body, undefined, { cache: 0 });
      expect(await run.result()).toBe('cancelled');
    },
    { maxSteps: 500 },
  ));

test('a history past its limit faults the run, with its undos, and names the fix', async () => {
  const text = 'x'.repeat(7 * 2 ** 20);
  const body = async (_, wf) => {
    await wf.step('first', () => {}, { undo: () => void (isUndone = true) });
    for (;;) await wf.step('load', () => text).then(() => loads++);
  };
  let [loads, isUndone] = [0, false];
  const { run } = await begin(open(), body);
  expect(await failure(run.result())).toMatchObject({
    code: 'ERR_NOT_STORABLE',
    message: expect.stringMatching(/192 MiB.*continueAsNew/),
  });
  expect([loads, isUndone]).toEqual([28, true]);
});

test.each([-1, 1.5, '10'])('a cache of %j is refused', (cache) => {
  expect(() => engineOf(open(), [], { cache })).toThrow('"cache" must be');
});
